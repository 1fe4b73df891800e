"""The theory's agreements, on models that nobody chose."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components

import leishsim as ls
from leishsim.ode import steady
from leishsim.ode.conservation import keeps_total
from tests.ode.random_models import random_model

QUICK = 16
SEEDS = [pytest.param(n, marks=[pytest.mark.verify] * (n >= QUICK)) for n in range(500)]


def states_of(analysis, model, names):
    return [np.array([p.state[names[n]] for n in model.initial]) for p in analysis.equilibria]


def growth_of_infection(model, state):
    """The largest eigenvalue among the infected, by differences."""
    infected = np.flatnonzero(np.isin(list(model.initial), model.infected))
    nudged = [model.slope(0, state + 1e-6 * np.eye(len(state))[at]) for at in infected]
    jacobian = (np.array(nudged) - model.slope(0, state))[:, infected] / 1e-6
    return np.linalg.eigvals(jacobian).real.max()


def check_agreements(model, analysis, names):
    start, order = np.array(list(model.initial.values())), list(model.initial)
    states, sick = states_of(analysis, model, names), np.isin(order, model.infected)
    for state in states:
        assert model.slope(0, state) == pytest.approx(0, abs=1e-9 * start.sum())
        for population in model.fixed_populations:
            members = np.isin(order, list(population.initial))
            assert state[members].sum() == pytest.approx(start[members].sum(), rel=1e-7)

    free = analysis.equilibria[0]
    assert free.kind != "endemic"
    assert free.stable == (analysis.r0 < 1) == (growth_of_infection(model, states[0]) < 0)

    times = np.append(np.linspace(0, 300, 31), [2e5, 3e5])
    path = solve_ivp(model.slope, (0, 3e5), start, "LSODA", times, rtol=1e-9, atol=1e-30).y.T
    if analysis.headline.endswith("dies out."):
        assert max(growth_of_infection(model, state) for state in path[:-2]) < 1e-6
        assert path[-1, sick].sum() < 1e-3
    if path[-1, sick].min() > 1e-3 and np.allclose(path[-1], path[-2], rtol=1e-6):
        assert any(np.allclose(path[-1], state, rtol=1e-4, atol=1e-6) for state in states)
    if not analysis.signs_of_spread and not analysis.invasion_at_start:
        assert analysis.warnings == ()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_theory_agrees_with_itself_however_the_model_is_written(seed):
    model = random_model(seed)
    scenario, names = model.written()
    plain = ls.analyze(scenario)
    check_agreements(model, plain, names)
    expected = states_of(plain, model, names)
    for way in ({"replaced": True}, {"disguise": seed}):
        scenario, names = model.written(**way)
        other = ls.analyze(scenario)
        for number in ("r0", "r0_cycle", "r_initial"):
            assert getattr(other, number) == pytest.approx(getattr(plain, number), 1e-6, 1e-9)
        found = states_of(other, model, names)
        assert len(found) == len(expected)
        for state in expected:
            assert any(np.allclose(state, each, rtol=1e-5, atol=1e-6) for each in found)


def totals_of_linked_compartments(flow, _movable):
    """The wrong variant: it tests each set of linked compartments alone."""
    links = np.abs(flow.stoichiometry * flow.scenario.possible_transitions())
    count, group_of = connected_components(links @ links.T, directed=False)
    groups = group_of == np.arange(count)[:, None]
    return groups[[keeps_total(flow, np.flatnonzero(each)) for each in groups]].astype(float)


def test_the_agreements_fail_if_totals_are_sought_only_among_linked_compartments(
    monkeypatch,
):
    def check_all():
        for model in map(random_model, range(QUICK)):
            scenario, names = model.written()
            check_agreements(model, ls.analyze(scenario), names)

    monkeypatch.setattr(steady, "conserved_quantities", totals_of_linked_compartments)
    with pytest.raises(AssertionError):
        check_all()
