"""First passage, critical community size and splitting, against exact values."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import leishsim as ls
from leishsim.ensemble.runner import Options, Runner
from leishsim.statistics import Estimate
from leishsim.studies.fadeout.community_size import critical_size
from leishsim.studies.fadeout.theory import Start
from tests import models
from tests.laws import FALSE_ALARM, share_p_value
from tests.studies.fadeout import chains

DECAY = models.scenario(
    models.STILL.replace(
        "transitions = [",
        'transitions = [{ name = "swap", from = "A", to = "A", replaced = true, rate = 0.02 }, ',
    )
).with_values(B=20, decay=0.5)


@pytest.mark.parametrize(("engine", "replicates"), [("ssa", 20_000), ("mesa", 800)])
def test_first_passage_has_its_exact_law_beside_the_odes_time(engine, replicates):
    targets = ["decay", "swap", "C >= 10", "C > 20"]
    result = ls.fade_out(
        DECAY, first=targets, engine=engine, replicates=replicates, seed=1, workers=1
    )
    decay, swap, half, never = result.passages

    def half_gone(time, needed=10):
        return stats.binom.sf(needed - 1, 20, -np.expm1(-0.5 * time))

    for passage, law in (
        (decay, stats.expon(scale=0.1).cdf),
        (swap, stats.expon(scale=0.5).cdf),
        (half, half_gone),
    ):
        assert stats.kstest(passage.time.times, law).pvalue > FALSE_ALARM / 3
    assert stats.kstest(half.time.times, lambda time: half_gone(time, 11)).pvalue < FALSE_ALARM
    assert [p.ode_time for p in (decay, swap, half)] == pytest.approx(
        [-2 * math.log(0.95), 0.5, 2 * math.log(2)]
    )
    assert (never.ode_time, never.time.censored) == (None, replicates)


def test_the_critical_size_interval_holds_the_exact_size():
    """k individuals that each outlast the horizon with chance 1/200: at least one must."""
    scenario = models.scenario(models.STILL).with_values(A=0, B=1000, decay=math.log(200) / 10)
    exact = math.log(0.3) / math.log(1 - 1 / 200) / 1000
    runners = (Runner.of(Options("ssa", 1000, seed, 10**6)) for seed in range(20))
    sizes = [critical_size(scenario, Start(), runner, 0.7).scale for runner in runners]
    assert sum(size.low <= exact <= size.high for size in sizes) >= stats.binom.ppf(
        FALSE_ALARM, 20, 0.95
    )
    assert not any(size.low <= exact * 1.7 <= size.high for size in sizes)


def test_the_search_recovers_when_chance_makes_one_size_seem_too_small_and_too_large(monkeypatch):
    """The chance of persisting is scale / (1 + scale), so the critical scale is 1."""
    flukes = [0.9, 0.1]

    def persistence(sizes, scale, _share):
        chance = flukes.pop() if flukes else scale / (1 + scale)
        found = Estimate(chance, chance - 0.02, chance + 0.02)
        sizes.rows.append({"scale": scale, "runs": 100, "low": found.low, "high": found.high})
        return found

    monkeypatch.setattr("leishsim.studies.fadeout.community_size._Sizes.persistence", persistence)
    size = ls.fade_out(chains.sis(8, 2, 1), critical_size=0.5, replicates=10, seed=1).critical_size
    assert 0.8 < size.scale.low < 1 < size.scale.high < 1.25


def test_a_chance_that_no_size_reaches_is_said_and_not_guessed(monkeypatch):
    monkeypatch.setattr("leishsim.studies.fadeout.community_size._MOST_DOUBLINGS", 4)
    size = ls.fade_out(
        chains.sis(50, 1, 10), introduce="dog", critical_size=0.9, replicates=500, seed=1
    ).critical_size
    assert size.scale is None
    assert "stopped at scale 8" in size.note


def test_each_cell_of_the_map_is_the_exact_chance_at_its_size_and_r0():
    table = ls.fade_out(
        chains.sis(16, 8, 5), persistence_map=True, replicates=4000, seed=1
    ).persistence_map

    def smallest_p_value(factor):
        exact = (
            1 - chains.extinct_by(round(16 * x.scale), round(8 * x.scale), 5, x.r0 * factor)
            for x in table.itertuples()
        )
        return min(
            share_p_value(round(200 * share), 200, min(chance, 1))
            for share, chance in zip(table["persistence"], exact, strict=True)
        )

    assert smallest_p_value(1) > FALSE_ALARM / len(table) > smallest_p_value(1.25)


def assert_within_its_error(rare, exact):
    assert rare.is_reliable
    assert stats.ttest_1samp(rare.estimates, exact).pvalue > FALSE_ALARM
    assert stats.ttest_1samp(rare.estimates, exact * 1.3).pvalue < FALSE_ALARM


def test_splitting_measures_a_chance_of_one_in_a_hundred_million():
    exact = chains.extinct_by(100, 50, 10)
    result = ls.fade_out(chains.sis(100, 50, 10), rare=True, seed=1)
    assert exact < 1e-7
    assert result.theory.extinct_by_horizon == pytest.approx(exact, rel=1e-4)
    assert result.extinct_fraction == 0
    assert_within_its_error(result.rare, exact)


def test_splitting_matches_the_master_equation_of_a_model_with_two_infected_types():
    dye = (
        ls.load("dye").with_values(S=15, L=10, I=45, R=0, alpha=1, C=0.12).with_settings(until=200)
    )
    result = ls.fade_out(dye, rare=True, seed=1)
    assert result.theory.extinct_by_horizon < 1e-6
    assert_within_its_error(result.rare, result.theory.extinct_by_horizon)


def test_a_copied_run_keeps_the_parameters_that_campaigns_had_set():
    campaigns = """campaigns = [
      { at = 2, set = { beta = 1.5 } }, { at = 6, move = { from = "I", to = "S", count = 3 } },
    ]"""
    scenario = models.scenario(models.SIS, campaigns).with_values(S=50, I=50).with_settings(until=6)
    exact = (expm(2 * chains.generator(100)) @ expm(4 * chains.generator(100, 1.5)))[50, :4].sum()
    assert_within_its_error(ls.fade_out(scenario, rare=True, seed=1).rare, exact)


def test_splitting_keeps_an_interval_when_every_run_dies_out():
    rare = ls.fade_out(chains.sis(8, 2, 1e3, beta=0.1), rare=True, replicates=100, seed=1).rare
    assert 0.999 < rare.probability.low < rare.probability.value == rare.probability.high == 1


def test_splitting_says_when_it_cannot_help():
    result = ls.fade_out(chains.sis(1000, 500, 3), rare=True, replicates=100, seed=1)
    assert result.rare is None
    assert "rarer than splitting can measure" in result.notes[-1]


def test_the_command_gives_every_study_and_a_report_of_each(cli):
    Path("sis.toml").write_text(models.SIS)
    studies = "--first recovery --critical-size 50% --persistence-map --rare"
    outcome = cli(
        f"fadeout sis.toml --from-endemic --until 8 {studies} --replicates 200 --seed 1 --out r"
    )
    assert outcome.status == 0
    saved, page = ls.open_result("r"), Path("r/report.html").read_text(encoding="utf-8")
    assert saved.scenario.initial_counts == {"S": 10, "I": 10}
    assert saved.tables == ["final", "survival", "critical_size", "persistence_map"]
    assert page.count("<figure>") == 6
    assert "must be at scale" in " ".join(outcome.out.split())
