"""The ODE of linked places, against equations typed afresh and the model written out."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import leishsim as ls
from leishsim.engine.job import Job, Stopping
from leishsim.model.formula import Formula
from leishsim.model.written_out import written_out
from leishsim.ode.engine import ENGINE
from leishsim.ode.linked.flow import LinkedFlow
from leishsim.ode.trajectory import solve
from tests.models import scenario
from tests.places import CASES

BOTH = CASES["three by both"]
CAMPAIGNS = """
seasons.gamma = [1, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]

[[campaigns]]
name = "treat"
at = 0.4
places = ["south", "east"]
move = [{ from = "I", to = "S", fraction = "beta / 4" }]
set = { beta = "2 * beta" }

[[campaigns]]
name = "react"
when = "I > 0.45 * N_dog"
repeat = true
move = [{ from = "I", to = "S", count = 0.3 }]
"""


def typed_path(case):
    def slope(_time, flat):
        return case.slopes(flat.reshape(-1, 2)).ravel()

    start = np.ravel(case.start).astype(float)
    return solve_ivp(slope, (0, case.until), start, rtol=1e-9, atol=1e-12).y[:, -1].reshape(-1, 2)


def chain(places, rate):
    rows = ", ".join(
        f'{{ name = "p{at}", beta = {2 + at % 3}, I = {int(at == 2)}, scale = {1 + at % 2} }}'
        for at in range(places)
    )
    routes = ", ".join(
        f'{{ from = "p{a}", to = "p{a + 1}", weight = 1 }}' for a in range(places - 1)
    )
    return scenario(
        f"""
        time_unit = "day"
        until = 10
        every = 5
        infected = ["I"]
        populations = {{ dog = ["S", "I"] }}
        parameters = {{ beta = 1 }}
        initial = {{ S = 10 }}
        transitions = [
          {{ name = "infection", from = "S", to = "I", rate = "beta * I / N_dog", by = "I" }},
          {{ name = "recovery", from = "I", to = "S", rate = "1" }},
        ]
        places.rows = [{rows}]
        links = [{{ kind = "move", compartments = ["I"], rate = {rate}, weights = [{routes}] }}]
        """
    )


def test_the_path_follows_equations_typed_afresh():
    end = solve(BOTH.scenario()).end_by_place
    assert end == pytest.approx(typed_path(BOTH), rel=1e-7)
    assert end != pytest.approx(typed_path(BOTH.transposed()), rel=1e-2)


def test_campaigns_conditions_and_counts_are_those_of_the_model_written_out():
    linked = BOTH.scenario(CAMPAIGNS)
    path, whole = solve(linked, count_events=True), solve(written_out(linked), count_events=True)
    assert path.by_place[:, :, :2].reshape(4, -1) == pytest.approx(whole.states, rel=1e-7)
    assert path.event_counts == pytest.approx(whole.event_counts, rel=1e-7)
    treated, reacted = path.end_by_place[:, -2:].T
    assert treated[0] == 0 < treated[1:].min()
    assert len(set(reacted.round(6))) > 1


@pytest.mark.parametrize("rate", [0.3, pytest.param(1000, marks=pytest.mark.verify)])
def test_the_methods_for_many_places_agree_and_leave_those_upstream_free(rate, monkeypatch):
    for limit in ("_MOST_DENSE", "_MOST_DENSE_IF_FAST"):
        monkeypatch.setattr(f"leishsim.ode.linked.solver.{limit}", 0)
    linked = chain(6, rate)
    end = solve(linked).end_by_place
    assert end.ravel() == pytest.approx(solve(written_out(linked)).end_state, rel=1e-6, abs=1e-12)
    assert not end[:2, 1].any()


def test_the_jacobian_is_the_derivative_of_the_slope():
    rate = "beta * min(I, 2) * sqrt(S) * exp(-I / 5) * log(2 + S)^gamma * (2 + sin(I) * cos(S))"
    extra = f'[[transitions]]\nname = "infection"\nfrom = "S"\nto = "I"\nby = "I"\nrate = "{rate}"'
    document = ls.to_toml(BOTH.scenario().with_values(gamma=1.3))
    flow = LinkedFlow(scenario(document.replace("format = 1", ""), extra))
    state = np.array([[3, 1.5], [1, 2.5], [2, 0.5]])
    steps = 1e-6 * np.eye(6).reshape(6, 3, 2)
    differences = [(flow.slope(state + x) - flow.slope(state - x)).ravel() / 2e-6 for x in steps]
    assert flow.jacobian(state).toarray() == pytest.approx(np.transpose(differences), abs=1e-6)


def test_a_run_stops_on_the_totals():
    path = solve(
        BOTH.scenario().with_settings(scale=10), stop_when=Formula.parse_condition("I > 2.2")
    )
    assert path.halted
    assert path.end_state[1] == pytest.approx(22)


@pytest.mark.verify
def test_replicates_are_advanced_copied_and_set_by_place():
    linked = BOTH.scenario(CAMPAIGNS)
    job = Job(scenario=linked, engine="ode", seed=0, stopping=Stopping(), count_events=True)
    runs = ENGINE.start(job, range(1))
    runs.advance(0.5)
    changed = runs.copy()
    changed.set_counts([[5, 0], [5, 0], [0, 0]])
    changed.set_parameters({"beta": [[1, 2, 3]]})
    for each in (changed, runs):
        each.advance(1.5)
    assert runs.state().by_place == pytest.approx(ENGINE.run(job, range(1)).by_place[:, -1], 1e-7)
    assert changed.state().counts.sum(axis=1)[0] == pytest.approx([10, 0])


def test_a_negative_rate_names_its_place():
    job = Job(scenario=BOTH.scenario(), engine="ode", seed=0, stopping=Stopping())
    runs = ENGINE.start(job, range(1))
    runs.set_parameters({"gamma": [[1, 1, -1]]})
    with pytest.raises(ls.RateError, match=r"place 'east'.*recovery"):
        runs.advance(0.5)
