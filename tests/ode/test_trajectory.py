import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

import leishsim as ls
from leishsim.model.errors import RateError
from leishsim.model.formula import Formula
from leishsim.ode.flow import Flow
from leishsim.ode.integrate import UnsolvableError
from leishsim.ode.trajectory import solve
from tests import pinned
from tests.models import SIR, SIS, STILL, scenario
from tests.ode import zoo


def pair(*transitions, start=1, **settings):
    return zoo.model({"animal": "X Y"}, "", transitions, {}, {"X": start}, **settings)


def with_campaigns(text, *campaigns):
    return scenario(text, f"campaigns = [{', '.join(f'{{ {each} }}' for each in campaigns)}]")


def sis_prevalence(start, times):
    """The logistic curve that `SIS` follows from `start` infected."""
    return 10 * expit(np.asarray(times) + math.log(start / (10 - start)))


def test_sir_ends_at_the_final_size():
    left = brentq(lambda s: math.log(s / 98) + 2 * (100 - s) / 100, 1, 50)
    path = solve(scenario(SIR).with_settings(until=1e6, every=1e5))
    assert path.states[-1] == pytest.approx([left, 0, 100 - left], abs=1e-7)


def test_sis_follows_its_closed_form():
    sis = scenario(SIS)
    assert solve(sis).states[:, 1] == pytest.approx(sis_prevalence(2, sis.times), rel=1e-8)


def test_logistic_growth_is_recorded_up_to_an_uneven_horizon():
    growth = pair("> X: X", "X >: X / 500", until=10.05, every=0.1)
    expected = 500 / (1 + 499 * np.exp(-np.append(np.arange(101) / 10, 10.05)))
    assert solve(growth).states[:, 0] == pytest.approx(expected, rel=1e-8)


def test_robertsons_stiff_problem_reaches_its_reference_values():
    reactions = ["A > B: 0.04", "B > A: 1e4 * C", "B > C: 3e7 * B"]
    stiff = zoo.model({"mix": "A B C"}, "", reactions, {}, {"A": 1}, until=1e11, every=1e10)
    assert solve(stiff).states[-1] == pytest.approx(pinned.ROBERTSON, rel=1e-6, abs=0)


@pytest.mark.parametrize("name", ["village", "dye", "araguaina-2015"])
def test_jacobian_matches_finite_differences(name):
    flow = Flow(ls.load(name))
    state = np.random.default_rng(3).uniform(10, 200, len(flow.stoichiometry))
    steps = 1e-3 * np.eye(len(state))
    columns = [(flow.slope(state + step) - flow.slope(state - step)) / 2e-3 for step in steps]
    assert flow.jacobian(state) == pytest.approx(np.array(columns).T, rel=1e-6, abs=1e-8)


def test_event_counts_account_for_every_change():
    sir = with_campaigns(SIR, 'name = "jab", at = 9, move = [{from = "S", to = "R", count = 7}]')
    path = solve(sir, count_events=True)
    infections, recoveries, jabs = path.event_counts.T
    assert jabs.tolist() == [0] * 9 + [7] * 192
    assert path.states[:, 0] == pytest.approx(98 - infections - jabs)
    assert path.states[:, 2] == pytest.approx(recoveries + jabs)


def test_scale_multiplies_the_path_and_campaign_counts():
    sir = with_campaigns(SIR, 'name = "jab", at = 9, move = [{from = "S", to = "R", count = 7}]')
    large = ls.simulate(sir.with_settings(scale=1000), engine="ode").trajectories[0]
    assert large == pytest.approx(1000 * solve(sir).states)


@pytest.mark.parametrize(
    ("timing", "amount", "expected"),
    [
        ("at = 0", "fraction = 0.5", [50] * 11),
        ("at = 3", "fraction = 0.5", [100] * 3 + [50] * 8),
        ("at = 2.5", "count = 10", [100] * 3 + [90] * 8),
        ("at = 10", "count = 10", [100] * 10 + [90]),
        ("at = 1, every = 4", "fraction = 0.5", [100] + [50] * 4 + [25] * 4 + [12.5] * 2),
        ("at = 3", "count = 500", [100] * 3 + [0] * 8),
        ('when = "A >= 1"', "count = 10", [90] * 11),
    ],
)
def test_a_campaign_fires_once_at_each_of_its_times_before_recording(timing, amount, expected):
    move = f'name = "c", {timing}, move = [{{from = "A", to = "C", {amount}}}]'
    states = solve(with_campaigns(STILL, move)).states
    assert states[:, 0].tolist() == expected
    assert states.sum(axis=1).tolist() == [100] * 11


def test_a_condition_sets_a_parameter_at_the_instant_it_holds():
    sis = with_campaigns(SIS, 'name = "c", when = "I >= 5", set = {beta = 0}')
    assert solve(sis).states[5, 1] == pytest.approx(5 * math.exp(math.log(4) - 5), rel=1e-8)


def test_a_condition_that_holds_only_about_a_peak_is_seen():
    peak = 50 + 50 * math.log(50 / 98)
    sir = scenario(SIR).with_settings(until=1e4, every=1e4)
    above, below = (Formula.parse_condition(f"I >= {peak + gap}") for gap in (1e-3, -1e-3))
    assert solve(sir, stop_when=below).halted
    assert not solve(sir, stop_when=above).halted


def test_infection_stays_away_until_a_campaign_brings_it_back():
    sis = with_campaigns(
        SIS,
        'name = "cure", at = 1, move = [{from = "I", to = "S", fraction = 1}]',
        'name = "return", at = 900, move = [{from = "S", to = "I", count = 1}]',
    )
    infected = solve(sis.with_settings(until=910)).states[:, 1]
    assert not infected[1:900].any()
    assert infected[900:] == pytest.approx(sis_prevalence(1, range(11)), rel=1e-8)


def paused_transmission(length):
    pause = 'name = "stop", at = 0, set = {beta = 0}'
    resume = f'name = "go", at = {length}, set = {{beta = 2}}'
    return with_campaigns(SIS, pause, resume).with_settings(until=2 * length + 20)


def test_the_wave_after_a_deep_trough_comes_on_time():
    infected = solve(paused_transmission(200)).states[200:, 1]
    assert infected == pytest.approx(
        sis_prevalence(2 * math.exp(-200), range(221)), rel=1e-6, abs=0
    )


def test_no_wave_grows_from_the_errors_in_a_trough_too_deep_to_follow():
    assert not solve(paused_transmission(400)).states[300:, 1].any()


def test_an_empty_population_waits_for_arrivals():
    arrive = 'name = "c", at = 5, move = [{to = "S", count = 18}, {to = "I", count = 2}]'
    states = solve(with_campaigns(SIS, arrive).with_values(S=0, I=0)).states
    assert not states[:5].any()
    assert states[5:, 1] == pytest.approx(sis_prevalence(2, range(46)), rel=1e-8)


@pytest.mark.parametrize("hazard", ["min(1, 2 / X)", "2 / X"])
def test_a_fixed_capacity_moves_no_more_than_there_are(hazard):
    states = solve(pair(f"X > Y: {hazard}", start=10)).states
    assert states[[2, -1]] == pytest.approx(np.array([[6, 4], [0, 10]]), abs=1e-7)


@pytest.mark.parametrize(
    ("rate", "problem"), [("5 - X", "negative"), ("sqrt(5 - X)", "not a number")]
)
def test_a_rate_that_turns_unusable_names_its_transition_and_the_state(rate, problem):
    with pytest.raises(RateError, match=f"transition '> Y'.* is {problem} .*in the state X = "):
        solve(pair("> X: 1", f"> Y: {rate}"))


def test_a_rate_that_a_campaign_makes_infinite_is_named():
    cull = [{"name": "cull", "at": 3, "move": [{"from": "X", "fraction": 1}]}]
    with pytest.raises(RateError, match=r"transition '> Y'.* infinite at time 3\..*X = 0"):
        solve(pair("> Y: 1 / X", campaigns=cull))


@pytest.mark.parametrize(("rate", "time"), [("X^2", "1:"), ("10 * X", "23.0")])
def test_an_explosion_says_when_and_by_which_transition(rate, time):
    with pytest.raises(UnsolvableError, match=f"past time {time}.*transition '> X'"):
        solve(pair(f"> X: {rate}"))


def test_compartments_that_start_empty_are_followed_to_their_last_digits_from_the_start():
    """Down a chain of equal rates, the k-th compartment holds a Poisson share, 8e-18 at first."""
    chain = scenario("""
        time_unit = "day"
        until = 10
        every = 0.001
        populations = { dog = ["A", "B", "C", "D", "E", "F"] }
        initial = { A = 1 }
        transitions = [
          { from = "A", to = "B", rate = 1 }, { from = "B", to = "C", rate = 1 },
          { from = "C", to = "D", rate = 1 }, { from = "D", to = "E", rate = 1 },
          { from = "E", to = "F", rate = 1 }, { from = "F", rate = 1 },
        ]""")
    exact = stats.poisson.pmf(np.arange(6), np.array(chain.times)[:, None])
    np.testing.assert_allclose(ls.simulate(chain, engine="ode").trajectories[0], exact, rtol=1e-7)
