"""Runs in time steps, against closed forms and exact runs."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import leishsim as ls
from leishsim.engine.job import Stopping
from leishsim.ensemble.runner import Options, Runner
from leishsim.model.formula import Formula
from tests import models, pinned
from tests.engine.test_interface import BUSY
from tests.experiments import run_quickly
from tests.laws import FALSE_ALARM, distribution_p_value, moments_p_value, share_p_value

STAGES = models.scenario(
    """
    time_unit = "day"
    until = 6
    every = 6
    populations = { fly = ["A", "B", "C"] }
    initial = { A = 40 }
    transitions = [
      { name = "birth", to = "A", rate = 5 },
      { name = "forth", from = "A", to = "B", rate = 0.7 },
      { name = "back", from = "B", to = "A", rate = 0.4 },
      { name = "on", from = "B", to = "C", rate = 0.3 },
      { name = "death", from = ["A", "B", "C"], rate = 0.1 },
    ]
    """
)
OUTBREAK = models.scenario(models.SIR).with_values(S=10**6, I=1).with_settings(until=300)
ROSS = models.scenario(
    """
    time_unit = "day"
    until = 250
    every = 250
    infected = ["I", "Z"]
    populations = { dog = ["S", "I", "R"], sandfly = ["Y", "Z"] }
    initial = { S = 1e6, I = 1, Y = 1e6 }
    transitions = [
      { from = "S", to = "I", rate = "0.5 * Z / N_dog", by = "Z" },
      { from = "I", to = "R", rate = 0.1 },
      { from = "Y", to = "Z", rate = "0.2 * I / N_dog", by = "I" },
      { from = "Z", to = "Y", rate = 0.25 },
    ]
    """
)


def leap(scenario, replicates, **options):
    return ls.simulate(scenario, engine="leap", replicates=replicates, seed=1, **options)


def test_constant_hazards_are_exact_in_one_long_step_and_the_usual_scheme_is_not():
    """The first 40 are each in C with one probability, and the newborn there are Poisson."""
    generator = np.array([[-0.8, 0.7, 0], [0.4, -0.8, 0.3], [0, 0, -0.1]])
    after = linalg.expm(6 * generator)
    time_in = linalg.solve(generator, after - np.eye(3))[0]
    counts = np.arange(200)
    law = np.convolve(
        stats.binom.pmf(counts, 40, after[0, 2]), stats.poisson.pmf(counts, 5 * time_in[2])
    )
    runs = leap(STAGES, 20_000, step=6, count_events=True)
    assert distribution_p_value(runs.final()["C"], law) > FALSE_ALARM
    euler = leap(STAGES, 20_000, step=0.5, scheme="euler")
    assert distribution_p_value(euler.final()["C"], law) < FALSE_ALARM

    days = 40 * time_in + 5 * linalg.solve(generator.T, time_in - [6, 0, 0])
    for event, mean in (("forth", 0.7 * days[0]), ("back", 0.4 * days[1])):
        assert stats.ttest_1samp(runs.final()[f"events: {event}"], mean).pvalue > FALSE_ALARM


@pytest.mark.parametrize("scheme", ["split", "euler"])
@pytest.mark.parametrize("step", [0.1, 100])
def test_every_change_of_a_count_is_a_counted_event(scheme, step):
    village = ls.load("village")
    end = leap(STAGES, 50, step=step, scheme=scheme, count_events=True).final()
    born, died = end["events: birth"], end["events: death"]
    assert (end["A"] + end["B"] + end["C"] == 40 + born - died).all()
    assert (end["C"] <= end["events: on"]).all()
    paths = leap(village, 50, step=step, scheme=scheme).trajectories
    assert (paths >= 0).all()
    assert (paths == paths.round()).all()
    for population in ("human", "dog"):
        columns = village.model.positions(village.model.populations[population])
        assert np.ptp(paths[:, :, columns].sum(axis=2)) == 0


def test_counting_events_changes_no_path():
    plain, counted = (leap(ls.load("village"), 20, count_events=x) for x in (False, True))
    assert (plain.trajectories == counted.trajectories).all()


def test_a_run_does_not_depend_on_the_others_in_its_batch():
    few, many = leap(ls.load("dye"), 3), leap(ls.load("dye"), 300, workers=2)
    assert (few.trajectories == many.trajectories[:3]).all()


def test_nor_does_it_where_conditions_fire_and_end_runs_at_different_times():
    runner = Runner.of(Options("leap", 1, seed=1))
    stopping = Stopping(when=Formula.parse_condition("I >= 46"), extinct_from=0)
    job = runner.job(BUSY, stopping, count_events=True)
    together = runner.engine.run(job, range(40))
    alone = [runner.engine.run(job, range(at, at + 1)).records[0] for at in range(40)]
    np.testing.assert_array_equal(together.records, alone)
    assert len(set(together.outcomes["stop_reason"])) == 3


def test_noise_around_a_fast_equilibrium_has_its_variance():
    """The ODE stands still, so it cannot tell the step. Births of 1000 - 5 X and deaths of 5 X
    give a binomial number: each of 200 places is filled with probability 1/2."""
    still = (
        models.scenario(models.IMMIGRATION_DEATH.replace('"arrival" }', '"max(0, 1000 - 5 * X)" }'))
        .with_values(death=5, X=100)
        .with_settings(until=100, every=100)
    )
    assert leap(still, 4000).sd["X"].iloc[-1] == pytest.approx(50**0.5, rel=0.03 + 0.04)
    assert leap(still, 4000, step=0.3).sd["X"].iloc[-1] != pytest.approx(50**0.5, rel=0.07)


def test_a_rate_too_fast_for_any_step_is_refused():
    burst = models.scenario(models.STILL, "campaigns = [{ at = 5, set = { decay = 1e30 } }]")
    with pytest.raises(ls.LimitError, match=r"1e\+30 would need more than 10,000,000 time steps"):
        leap(burst, 1, step=1)
    with pytest.raises(ls.LimitError, match="do not bring the error within 1%"):
        leap(burst, 1)


def test_growth_has_the_birth_death_mean_and_variance():
    growth = math.exp(0.3 * 2)
    law = 10 * growth, 10 * 1.7 / 0.3 * growth * (growth - 1)
    rabbits = models.scenario(models.BIRTH_DEATH)
    assert moments_p_value(leap(rabbits, 20_000).final()["X"], *law) > FALSE_ALARM
    wrong = leap(rabbits, 20_000, step=0.25, scheme="euler")
    assert moments_p_value(wrong.final()["X"], *law) < FALSE_ALARM


@pytest.mark.parametrize(("scenario", "probability"), [(OUTBREAK, 1 / 2), (ROSS, 1 / 2)])
def test_one_case_dies_out_with_the_probability_of_the_branching_process(scenario, probability):
    """1 / R0; and with a vector (1 + b) / (b (1 + a)), where each side infects a = b = 2."""

    def p_value(**options):
        result = leap(scenario, 20_000, keep_trajectories=False, **options)
        return share_p_value((result.final()["R"] < 1000).sum(), 20_000, probability)

    assert p_value() > FALSE_ALARM
    assert p_value(step=4, scheme="euler") < FALSE_ALARM


def test_extinction_is_final_and_has_its_time():
    runs = leap(ls.load("village"), 400)
    scenario, times = runs.scenario, runs.final()["extinction_time"].to_numpy()
    is_free = ~runs.trajectories[:, :, scenario.model.positions(scenario.model.infected)].any(
        axis=2
    )
    assert 100 < np.isfinite(times).sum() < 400
    assert (is_free == (runs.times >= times[:, None])).all()


@pytest.mark.parametrize("name", ["field-town", "village", "dye", "seir-high"])
def test_its_own_step_follows_the_ode_to_one_percent_in_a_very_large_place(name):
    scenario = ls.load(name).with_settings(scale=1e7)
    ode = ls.simulate(scenario, engine="ode").mean

    def error(**options):
        return ((leap(scenario, 4, **options).mean - ode).abs().max() / ode.max()).max()

    assert error() < 0.01
    assert error(step=leap(scenario, 1).method.stepping.step, scheme="euler") > 0.01


@pytest.mark.verify
def test_the_village_is_within_the_stated_error_of_an_independent_simulator():
    """Each allowance is the stated error, and four standard errors of 40,000 runs."""
    runs = leap(ls.load("village"), 40_000, keep_trajectories=False)
    mean, sd = np.array(pinned.VILLAGE_MEAN), np.array(pinned.VILLAGE_SD)
    assert (abs(runs.mean.iloc[-1] - mean) < 0.01 * mean + 4 * sd / 200).all()
    assert runs.sd.iloc[-1].to_numpy() == pytest.approx(sd, rel=0.03 + 0.02)
    assert runs.extinct_fraction == pytest.approx(pinned.VILLAGE_FADE_OUT, abs=0.01 + 0.01)


def test_a_result_says_that_it_is_approximate_and_gives_the_step(cli):
    for line in (
        "run sir.toml",
        "fadeout sir.toml",
        "sweep sir.toml --vary beta=0.2,0.3",
        "programmes sir.toml sir.toml",
    ):
        found = cli(f"{line} --engine leap --step 0.5 --replicates 20 --json").json
        assert (found["engine"], found["approximate"], found["step"]) == ("leap", True, 0.5)
        assert any("approximate" in note and "0.5 days" in note for note in found["notes"])
    assert cli("run sir.toml --engine ssa --json").json["approximate"] is False


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--engine ssa --step 1", "has no time step"),
        ("--engine leap --step 0", "must be at least"),
        ("--engine leap --step -1", "must be at least"),
        ("--engine leap --step soon", "expected a time"),
        ("--engine leap --scheme eular", "'euler'"),
        ("--engine leap --log-events --out here", "needs the mesa engine"),
    ],
)
def test_a_wrong_option_is_named(cli, options, cause):
    outcome = cli(f"run sir.toml {options}")
    assert outcome.status == 2
    assert cause in " ".join(outcome.err.split())


def test_the_experiment_on_errors_finds_none_beyond_chance(tmp_path):
    table = run_quickly("error_of_time_steps", tmp_path)["errors"]
    assert len(table) == 4 * 4 + 1
    assert (table["error"].abs() <= 0.01 + 5 * table["standard_error"]).all()
