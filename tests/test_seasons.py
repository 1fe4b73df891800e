"""Seasons are exact in every engine, and the theory is the periodic one, never January's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import leishsim as ls
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import FrozenDict
from leishsim.model.transmission import with_seasons_averaged, with_transmission_times
from leishsim.ode.disease_free import disease_free_state
from leishsim.ode.trajectory import solve
from tests import models
from tests.laws import FALSE_ALARM, distribution_p_value, share_p_value

WET = np.array([0.2, 0.2, 0.5, 1, 2, 3, 2.5, 1.5, 0.5, 0.2, 0.2, 0.2])
DRY = np.roll(WET, 6)
SIS = models.scenario(models.SIS.replace('"day"', '"month"')).with_values(beta=0.6, gamma=0.3)
SEIR = models.scenario("""
time_unit = "month"
until = 12
infected = ["E", "I"]
populations = { dog = ["S", "E", "I", "R"] }
parameters = { beta = 2, sigma = 0.4, gamma = 1 }
initial = { S = 1000, I = 1 }
transitions = [
  { from = "S", to = "E", rate = "beta * I / N_dog", by = "I" },
  { from = "E", to = "I", rate = "sigma" },
  { from = "I", to = "R", rate = "gamma" },
]
""")
HOSTS_AND_FLIES = models.scenario("""
time_unit = "day"
until = 365.25
infected = ["Id", "If", "Im"]
vectors = ["sandfly"]
populations = { dog = ["Sd", "Id"], fox = ["Sf", "If"], sandfly = ["Sm", "Im"] }
parameters = { bite = 0.03, emergence = 100, death = 0.2, cure = 0.02 }
initial = { Sd = 100, Sf = 50, Sm = 10 }
transitions = [
  { from = "Sd", to = "Id", rate = "bite * Im / N_dog", by = "Im" },
  { from = "Sf", to = "If", rate = "bite * Im / N_dog", by = "Im" },
  { from = "Sm", to = "Im", rate = "bite * (Id + If) / N_dog", by = ["Id", "If"] },
  { from = "Id", to = "Sd", rate = "cure" },
  { from = "If", to = "Sf", rate = "cure" },
  { to = "Sm", rate = "emergence" },
  { from = ["Sm", "Im"], rate = "death" },
]
""")


def seasonal(scenario, **seasons):
    return replace(scenario, seasons=FrozenDict({n: tuple(x.tolist()) for n, x in seasons.items()}))


def yearly_growth(scenario):
    """Of a trace of infection, by the ODE alone, once its start has been forgotten."""
    start = scenario.initial_state.copy()
    infected = scenario.model.positions(scenario.model.infected)
    start[infected] = 1e-20
    timed = scenario.starting_from(start).with_settings(until="5 years", every="1 year")
    totals = solve(timed).states[:, infected].sum(axis=1)
    return totals[-1] / totals[-2]


@pytest.mark.parametrize("engine", ["mesa", "ssa", "ode"])
def test_seasonal_deaths_follow_their_closed_form(engine):
    birds = models.scenario(models.IMMIGRATION_DEATH).with_values(arrival=0, X=20)
    birds = seasonal(birds, death=WET).with_settings(until="16.5 months", every="16.5 months")
    runs = ls.simulate(birds, engine=engine, replicates=600, seed=1, workers=1)
    left = runs.trajectories[:, -1, 0]
    right, month_late = (
        np.exp(-0.8 / 12 * (x.sum() + x[:4].sum() + x[4] / 2)) for x in (WET, np.roll(WET, 1))
    )
    if engine == "ode":
        assert left == pytest.approx(20 * right, rel=1e-8)
    else:
        assert distribution_p_value(left, stats.binom.pmf(range(21), 20, right)) > FALSE_ALARM
        assert distribution_p_value(left, stats.binom.pmf(range(21), 20, month_late)) < FALSE_ALARM


@pytest.mark.parametrize(
    ("plain", "parameter"), [(HOSTS_AND_FLIES, "emergence"), (ls.load("village"), "beta_cm")]
)
def test_multipliers_of_one_give_the_constant_answers(plain, parameter):
    constant, periodic = ls.analyze(plain), ls.analyze(seasonal(plain, **{parameter: np.ones(12)}))
    for name in ("r0", "r0_cycle", "r0_by_host", "extinction_probability"):
        assert getattr(periodic, name) == pytest.approx(getattr(constant, name), rel=1e-6)


def test_with_one_infected_compartment_r0_is_mean_beta_over_mean_gamma():
    analysis = ls.analyze(seasonal(SIS, beta=1.5 * WET, gamma=DRY + 1))
    assert analysis.r0 == pytest.approx(0.6 * 1.5 / (0.3 * 2), rel=1e-9)


def test_the_chance_of_extinction_is_kendalls_for_one_infected_compartment():
    months = np.linspace(0, 120, 120_001)
    beta = 0.6 * WET[months[:-1].astype(int) % 12]
    decline = np.append(0, np.cumsum((0.3 - beta) * np.diff(months)))
    losses = integrate.simpson(0.3 * np.exp(decline), x=months)
    found = ls.analyze(seasonal(SIS, beta=WET)).extinction_probability["I"]
    assert found == pytest.approx(losses / (1 + losses), rel=1e-6)


@pytest.mark.parametrize(
    "scenario",
    [seasonal(SEIR, beta=WET), seasonal(HOSTS_AND_FLIES, emergence=WET, death=DRY + 0.5)],
)
def test_the_ode_grows_from_year_to_year_exactly_when_the_periodic_r0_passes_one(scenario):
    analysis, averaged = ls.analyze(scenario), ls.analyze(with_seasons_averaged(scenario)).r0
    assert abs(analysis.r0 / averaged - 1) > 0.03
    assert f"{averaged:.5g}" in " ".join(analysis.notes)
    below, above = (
        yearly_growth(with_transmission_times(scenario, level / analysis.r0))
        for level in (0.9999, 1.0001)
    )
    assert below < 1 < above


def test_hosts_share_the_cycle_by_their_numbers_when_they_are_otherwise_alike():
    analysis = ls.analyze(seasonal(HOSTS_AND_FLIES, emergence=WET))
    cycle = analysis.r0**2
    assert analysis.r0_by_host == pytest.approx({"dog": cycle * 2 / 3, "fox": cycle / 3}, rel=1e-6)


def test_the_disease_free_state_is_where_the_ode_comes_round_to_each_january():
    flies = seasonal(HOSTS_AND_FLIES.with_values(death=0.002), emergence=WET)
    late = solve(flies.with_settings(until="30 years", every="30 years")).end_state
    assert disease_free_state(flies) == pytest.approx(late, rel=1e-6)


def test_a_population_that_grows_from_year_to_year_has_no_r0():
    births = '{ to = "S", rate = "birth * S" },\n{ name = "recovery"'
    text = models.SIS.replace('{ name = "recovery"', births).replace("1 }", "1, birth = 1e-4 }")
    analysis = ls.analyze(seasonal(models.scenario(text), birth=WET))
    assert analysis.r0 is None
    assert "do not settle" in analysis.why_no_branching


def test_a_january_without_transmission_hides_nothing():
    assert ls.analyze(seasonal(SIS, beta=np.arange(12) / 5.5)).r0 == pytest.approx(2)
    assert ls.analyze(seasonal(SIS, beta=np.zeros(12))).r0 == 0


def test_introductions_die_out_as_often_as_the_periodic_branching_process_says():
    scenario = seasonal(SEIR, beta=np.roll(WET, -4)).with_settings(scale=20, until="4 years")
    spreading = scenario.with_values(S=1000, I=1 / 20)
    runs = ls.simulate(spreading, engine="ssa", replicates=1500, seed=1, workers=1)
    minor = (runs.trajectories[:, -1, 0] > 19_500).sum()
    periodic, averaged = (
        ls.analyze(s).extinction_probability["I"]
        for s in (scenario, with_seasons_averaged(scenario))
    )
    assert share_p_value(minor, 1500, periodic) > FALSE_ALARM
    assert share_p_value(minor, 1500, averaged) < FALSE_ALARM


def test_theory_that_needs_constant_rates_is_left_out_with_the_reason():
    scenario = seasonal(SIS, beta=WET)
    analysis = ls.analyze(scenario).to_dict()
    assert (analysis["equilibria"], analysis["F"], analysis["r0_formula"]) == ([], None, None)
    result = ls.fade_out(scenario, replicates=20, seed=1, workers=1)
    assert set(result.theory.left_out) == {"master equation", "linear noise approximation"}
    assert result.phases is None
    with pytest.raises(AssumptionError, match="rates that change in time"):
        ls.fade_out(scenario, from_endemic=True)
    checks = ["equilibrium", "variance", "threshold"]
    reasons = ls.cross_check(scenario, checks=checks, seed=1).not_applicable
    assert ["seasons in beta" in reasons[name] for name in checks] == [True] * 3
    assert "is seasonal" in ls.to_latex(scenario)


def test_the_agents_follow_the_seasonal_ode_and_not_one_that_stays_in_january():
    scenario = seasonal(SIS, beta=WET / WET[0]).with_values(beta=0.12).with_settings(until=9)
    options = {"checks": ["trajectory"], "replicates": 20, "seed": 1, "workers": 1}
    assert ls.cross_check(scenario, **options).verdict == "agree"
    january = ls.cross_check(scenario, against=SIS.with_values(beta=0.12), **options)
    assert (january.verdict, set(january.departures)) == ("differ", {"S", "I"})
