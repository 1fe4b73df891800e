"""Fade-out in linked places, against a master equation that was typed afresh."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import leishsim as ls
from leishsim.model.errors import InputError
from leishsim.report.results import summary_of
from leishsim.studies.fadeout.extinction import last_reintroduction
from leishsim.theory.master_equation import MasterEquation
from tests.models import SIS, scenario
from tests.places import CASES, NAMES

CASE = CASES["three by both"]


def exact(case, place):
    """Each outcome is the expected number of some jumps, or of time in some states."""
    index, generator = case.master_equation()
    is_free = np.array([state[2 * place + 1] == 0 for state in index], float)
    free, infected = sparse.diags_array(is_free), sparse.diags_array(1 - is_free)
    arrivals, losses = free @ generator @ infected, infected @ generator @ free

    def integral(chain, reward):
        whole = sparse.block_array([[chain, reward[:, None]], [None, np.zeros((1, 1))]]).tocsr()
        return expm_multiply(whole.T * case.until, np.eye(1, len(index) + 1)[0])[-1]

    def at_least_one(jumps):
        return integral(generator - jumps, jumps.sum(axis=1))

    first_arrival = is_free[0] * at_least_one(arrivals)
    return {
        "ever_infected": 1 - is_free[0] + first_arrival,
        "faded_out": at_least_one(losses),
        "extinct": case.distribution()[1] @ is_free,
        "infection_free_share": integral(generator, is_free) / case.until,
        "reintroductions": integral(generator, arrivals.sum(axis=1)) - first_arrival,
    }


def agrees(estimate, value):
    """Within 4.3 standard errors: one false alarm in 1,000 for 60 comparisons."""
    return abs(estimate.value - value) <= 4.3 / 3.92 * (estimate.high - estimate.low) + 1e-12


def agrees_by_place(result, case):
    expected = [exact(case, place) for place in range(len(case.beta))]
    mean = {key: np.mean([each[key] for each in expected]) for key in expected[0]}
    found = [*result.by_place.places.values(), result.by_place.mean]
    return all(
        agrees(getattr(place, key), value)
        for place, values in zip(found, [*expected, mean], strict=True)
        for key, value in values.items()
    )


@pytest.fixture(scope="module")
def result():
    return ls.fade_out(CASE.scenario(), first=["I >= 4"], replicates=20_000, seed=1)


def test_each_place_follows_the_master_equation_and_not_its_transpose(result):
    assert agrees_by_place(result, CASE)
    assert not agrees_by_place(result, CASE.transposed())


@pytest.mark.verify
@pytest.mark.parametrize(("engine", "runs"), [("ssa", 100_000), ("mesa", 3000)])
def test_runs_that_stop_early_count_as_free_for_the_rest_of_the_time(engine, runs):
    case = replace(CASES["two by movement"], until=8)
    found = ls.fade_out(case.scenario(), engine=engine, replicates=runs, seed=1)
    assert (found.runs.digest.outcomes["stop_time"] < 4).mean() > 0.5
    assert agrees_by_place(found, case)
    assert not agrees_by_place(found, case.transposed())


def test_overall_extinction_and_the_theory_beside_it(result):
    index, probabilities = CASE.distribution()
    gone = sum(probabilities[at] for state, at in index.items() if not any(state[1::2]))
    assert result.theory.extinct_by_horizon == pytest.approx(gone, rel=1e-6)
    assert agrees(result.extinct, gone)
    assert result.phases is None


def test_a_first_passage_is_of_the_total(result):
    index, generator = CASE.master_equation()
    below = np.array([sum(state[1::2]) < 4 for state in index], float)
    waiting = expm_multiply(
        (generator @ sparse.diags_array(below) * below[:, None]).T * CASE.until,
        np.eye(1, len(index))[0],
    )
    assert agrees(result.passages[0].time.fraction, 1 - waiting.sum())


@pytest.mark.verify
def test_json_tables_and_report(result, tmp_path):
    found = json.loads(json.dumps(summary_of(result)))["by_place"]
    assert tuple(found) == NAMES
    east = result.by_place.places["east"]
    assert found["east"]["extinct_interval"] == [east.extinct.low, east.extinct.high]
    assert found["east"]["reintroductions"]["value"] == east.reintroductions.value
    frame = result.by_place.to_frame().set_index("place")
    assert frame.loc["east", "infection_free_share_low"] == east.infection_free_share.low
    few = ls.fade_out(CASE.scenario(), replicates=20, seed=1)
    assert "Reintroductions" in ls.save(few, tmp_path / "out").read_text()
    assert len((tmp_path / "out" / "final_by_place.csv").read_text().splitlines()) == 1 + 20 * 3


def test_runs_go_on_if_only_one_place_imports_infection():
    text = ls.to_toml(CASE.scenario()).replace("[parameters]", "[parameters]\noutside = 0")
    closed = scenario(text, '[[transitions]]\nfrom = "S"\nto = "I"\nrate = "outside"')
    assert last_reintroduction(closed) == 0
    assert last_reintroduction(closed.with_values(**{"east.outside": 0.1})) == np.inf
    seeding = '[[campaigns]]\nat = 1\nmove = { to = "I", count = "outside" }'
    assert last_reintroduction(scenario(text, seeding)) == 0
    assert last_reintroduction(scenario(text, seeding).with_values(**{"east.outside": 1})) == 1


TOWNS = replace(CASES["two by contact"], start=((900, 100), (300, 0)), until=12)


def test_an_introduction_names_its_place_and_meets_the_branching_process():
    """Northern dogs are exposed in the south for half of the time, and southern dogs stay at home.

    So a case in the north infects only there, at 3 / 2, and dies out with probability 2 / 3. One in
    the south infects at 0.8 there, and at 0.4 * 1000 / 300 in the north. Its q solves
    q (1 + 0.8 + b) = 1 + 0.8 q^2 + b q 2 / 3.
    """
    b = 0.4 * 1000 / 300
    q = min(np.roots([0.8, -(1.8 + b / 3), 1]))
    for place, expected in {"north": 2 / 3, "south": q}.items():
        found = ls.fade_out(TOWNS.scenario(), introduce=f"{place}.dog", replicates=20, seed=1)
        counts = found.scenario.metapopulation.initial_counts.tolist()
        assert counts == {"north": [[999, 1], [300, 0]], "south": [[1000, 0], [299, 1]]}[place]
        assert found.theory.extinction_probability == pytest.approx(expected)
    with pytest.raises(InputError, match=r"name a place too, as in north\.dog"):
        ls.fade_out(TOWNS.scenario(), introduce="dog")


def test_the_endemic_start_is_a_rest_point_of_the_linked_equations():
    case = replace(TOWNS, beta=(3, 2), until=0.01)
    found = ls.fade_out(case.scenario(), from_endemic=True, rare=True, replicates=2, seed=1)
    state = found.scenario.metapopulation.initial
    assert state[:, 1].min() > 100
    assert case.slopes(state) == pytest.approx(0 * state, abs=1e-6)
    assert found.rare is None
    assert any(note.startswith("Splitting gave no estimate") for note in found.notes)


@pytest.mark.verify
def test_unlinked_places_die_out_independently_at_every_size_and_r0():
    """One place's master equation, cubed. False alarms: 1 in 1,000, or for the size 1 in 20."""
    one = scenario(SIS).with_values(S=2, I=2).with_settings(until=2)
    three = scenario(
        ls.to_toml(one), '[places]\nrows = [{ name = "a" }, { name = "b" }, { name = "c" }]'
    )
    found = ls.fade_out(three, critical_size=0.95, persistence_map=True, replicates=4000, seed=1)

    def lasts(scale, r0=2):
        alone = MasterEquation.of(one.with_values(beta=r0).with_settings(scale=scale))
        return 1 - alone.extinction_probability([2])[0] ** 3

    for row in found.persistence_map.query("0.5 <= scale <= 4").itertuples():
        assert agrees(ls.Estimate(row.persistence, row.low, row.high), lasts(row.scale, row.r0))
    size = found.critical_size.scale
    assert lasts(size.low) < 0.95 < lasts(size.high)
