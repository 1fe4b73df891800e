"""The kernel for one lane: a few runs, the tail of a batch, and large models."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from benchmarks.large_models import age_classes
from leishsim.files.scenario_reader import scenario_from_document
from leishsim.ssa import driver, replicates, single
from tests import models
from tests.engine.plain_ssa import plain_run

FALSE_ALARM = 1e-4


def busy(idle=0, season="cos(time / 5)", **values):
    """Thinning, null events, births and campaigns. The `idle` transitions never happen."""
    empty = [f"X{number}" for number in range(idle + 1)]
    return models.scenario(
        f"""
        time_unit = "day"
        until = 60
        every = 2
        infected = ["I"]
        populations = {{ dog = ["S", "I", "V"], nobody = {empty} }}
        parameters = {{ beta = 0.3, gamma = 0.1 }}
        initial = {{ S = 197, I = 3 }}
        campaigns = [
          {{ at = 7, every = 13, move = {{ from = "S", to = "V", fraction = 0.05 }} }},
          {{ when = "I >= 45 and S > 9", set.beta = 0.15, move = {{ from = "I", count = 5 }} }},
        ]
        transitions = [
          {{ from = "S", to = "I", rate = "beta * (1 + {season}) * I / N_dog", by = "I" }},
          {{ name = "recovery", from = "I", to = "S", rate = "gamma" }},
          {{ name = "death", from = ["S", "I", "V"], to = "S", replaced = true, rate = 0.02 }},
          {{ name = "birth", to = "S", rate = "max(0, 210 - N_dog) / 9" }},
          {{ name = "loss", from = ["S", "I", "V"], rate = "0.01 * N_dog / (100 + N_dog)" }},
        """,
        *(f'{{ name = "idle", from = "{a}", to = "{b}", rate = 1 }},' for a, b in pairwise(empty)),
        "]",
    ).with_values(**values)


@pytest.fixture
def widths(monkeypatch):
    """Those of the kernels that have run."""
    used, kernel = [], replicates._Program.kernel
    monkeypatch.setattr(replicates._Program, "kernel", lambda p, n: used.append(n) or kernel(p, n))
    return used


def at_the_end(scenario, replicates, **options):
    runs = ls.start(scenario, engine="ssa", replicates=replicates, seed=1, **options)
    for time in (scenario.times[3], scenario.until):
        runs.advance(time)
    state = runs.state()
    outcomes = np.array(state.outcomes.tolist())
    return np.hstack([state.record, state.armed[:, 0], outcomes])


@pytest.mark.parametrize("in_line", [0, 10**6])
def test_a_few_runs_have_the_bits_that_they_have_among_many(widths, monkeypatch, in_line):
    monkeypatch.setattr(single, "_MOST_OPERANDS_IN_LINE", in_line)
    replicates._machine_code.cache_clear()
    replicates.program_of.cache_clear()
    few, many = (at_the_end(busy(), count, count_events=True) for count in (3, 16))
    assert widths[0] == 1 < widths[-1]
    np.testing.assert_array_equal(few, many[:3])


def test_keeping_the_slow_parts_of_the_rates_changes_no_bit(tmp_path):
    """One lane has no slow parts. The campaign changes them from outside the kernel."""
    (path := tmp_path / "town.toml").write_text(
        'extends = "field-town"\nuntil = 60\nevery = 10\n'
        'campaigns = [{ at = 25, set.homes = 300, move = { from = "Hc", fraction = 0.5 } }]'
    )
    town = ls.load(path)
    assert replicates.program_of(ls.start(town).job).specification.slow
    few, many = (at_the_end(town, count, count_events=True) for count in (3, 16))
    np.testing.assert_array_equal(few, many[:3])


def test_the_last_long_runs_move_to_one_lane_and_keep_their_bits(widths, monkeypatch):
    """A fifth of these outbreaks take off, and each of those has about 300,000 events."""
    sis = models.scenario(models.SIS).with_values(beta=1.25, S=20_000, I=1)
    handed_over = at_the_end(sis, 16)
    assert widths == [16, 16, 1]
    assert handed_over[:, 4].max() > driver._EVENTS_BEFORE_HANDING_OVER
    monkeypatch.setattr(replicates, "_FEW", 0)
    np.testing.assert_array_equal(handed_over, at_the_end(sis, 16))


def test_a_large_model_follows_the_plain_reference_event_for_event(widths):
    ages = scenario_from_document(age_classes(18, band=2)).with_settings(until=40, every=4)
    runs = ls.simulate(ages, engine="ssa", replicates=8, seed=2)
    assert set(widths) == {1}
    assert (runs.trajectories[7] == plain_run(ages, 2, 7)[0]).all()
    assert (runs.trajectories[7] != plain_run(ages.with_values(beta=0.34), 2, 7)[0]).any()


def test_transitions_that_never_happen_make_a_model_large_and_change_no_run():
    options = {"engine": "ssa", "replicates": 40, "seed": 1, "count_events": True}
    small, large = (ls.simulate(busy(idle, season=0), **options) for idle in (0, 160))
    np.testing.assert_array_equal(small.trajectories[..., :3], large.trajectories[..., :3])
    final = small.final().select_dtypes("number")
    np.testing.assert_allclose(final, large.final()[final.columns], rtol=1e-9)


def test_an_unusable_rate_in_a_large_model_is_named():
    runs = ls.start(busy(160), engine="ssa", replicates=1, seed=1, count_events=True)
    runs.set_parameters({"gamma": -1})
    with pytest.raises(ls.RateError, match="recovery"):
        runs.advance(2)


def test_a_rate_that_turns_negative_with_time_in_a_large_model_is_named():
    with pytest.raises(ls.RateError, match="negative"):
        ls.simulate(busy(160, season="1.5 * cos(time / 5)"), engine="ssa", replicates=1, seed=1)


def test_progress_along_many_stages_at_a_cosine_rate_is_poisson():
    """Each individual takes steps as a Poisson process, whose mean is the integral of the rate."""
    stages = [f"X{number}" for number in range(160)]
    steps = [
        f'{{ from = "{a}", to = "{b}", rate = "2 * (1 + cos(time))" }},'
        for a, b in pairwise(stages)
    ]
    chain = models.scenario(
        f'time_unit = "day"\nuntil = 20\nevery = 20\npopulations = {{ dog = {stages} }}',
        "initial = { X0 = 20 }\ntransitions = [",
        *steps,
        "]",
    )
    counts = ls.simulate(chain, engine="ssa", replicates=200, seed=1).trajectories[:, -1].sum(0)

    def p_value(mean):
        edges = np.arange(30, 56, 2)
        expected = np.diff([0, *stats.poisson.cdf(edges - 1, mean), 1]) * counts.sum()
        return stats.chisquare(np.add.reduceat(counts, [0, *edges]), expected).pvalue

    assert p_value(2 * (20 + np.sin(20))) > FALSE_ALARM > p_value(2 * 20)
