from leishsim.compare.engines import miniature
from leishsim.compare.settings import Workload
from tests import models

DOGS_AND_FLIES = """
time_unit = "day"
until = 2000
populations = { dog = ["D"], sandfly = ["M"] }
parameters = { death = 0.2 }
initial = { D = 200, M = 1600 }
transitions = [{ to = "M", rate = "320" }, { from = "M", rate = "death" }]
campaigns = [{ at = 1500, move = [{ from = "D", fraction = 0.5 }] }]
"""


def test_a_busy_place_keeps_a_few_dogs_and_its_campaign_by_ending_sooner():
    small = miniature(models.scenario(DOGS_AND_FLIES), 10_000)
    assert (small.initial_counts["D"], small.until, small.campaigns[0].at) == (6, 250, (187.5,))
    assert Workload.of(small).agent_steps * small.scale <= 10_000


def test_a_shortened_run_still_sees_the_month_turn():
    seasons = f"seasons = {{ death = {[1, 2] * 6} }}"
    plain, seasonal = (miniature(models.scenario(DOGS_AND_FLIES, x), 500) for x in ("", seasons))
    assert plain.until < 30 < seasonal.until


def test_a_place_too_crowded_for_any_horizon_is_halved_further():
    small = miniature(models.scenario(DOGS_AND_FLIES).with_values(M=1e7), 10_000)
    assert small.initial_counts["D"] == 1
    assert sum(small.initial_counts.values()) <= 10_000
