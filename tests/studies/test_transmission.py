import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leishsim as ls
from leishsim.studies.transmission.estimates import top_shares
from tests.laws import FALSE_ALARM, distribution_p_value
from tests.models import BIRTH_DEATH, SIR, SIS, STILL, scenario

RUNS = 40
HOST_VECTOR = """
time_unit = "month"
until = 16
infected = ["I", "Y"]
populations = { dog = ["S", "I"], sandfly = ["X", "Y"] }
parameters = { to_dog = 4, to_fly = 2 }
initial = { S = 95, I = 5, X = 100 }
transitions = [
  { name = "dog infection", from = "S", to = "I", rate = "to_dog * Y / N_dog", by = "Y" },
  { name = "fly infection", from = "X", to = "Y", rate = "to_fly * I / N_dog", by = "I" },
  { name = "dog death", from = "I", to = "S", replaced = true, rate = "1" },
  { name = "fly death", from = "Y", to = "X", replaced = true, rate = "4" },
]
"""


def study(model, replicates=RUNS):
    return ls.transmission(
        ls.simulate(
            model, replicates=replicates, seed=1, log_events=True, workers=1, progress=False
        )
    )


def p_value(estimate, claim):
    """The interval is Student's, on the logarithm."""
    error = math.log(estimate.high / estimate.value) / stats.t.ppf(0.975, RUNS - 1)
    return 2 * stats.t.sf(abs(math.log(claim / estimate.value)) / error, RUNS - 1)


@pytest.fixture(scope="module")
def endemic():
    return study(scenario(HOST_VECTOR))


def test_measured_r0_of_an_epidemic_is_the_matrixs_and_not_the_mean_offspring():
    found = study(scenario(SIR).with_settings(scale=3))
    assert p_value(found.r0, 2) > FALSE_ALARM
    assert p_value(found.r0, found.tree["offspring"].mean()) < FALSE_ALARM
    assert p_value(found.measured.generation_time, 1 / 0.15) > FALSE_ALARM


def test_measured_r0_through_a_vector_is_the_matrixs(endemic):
    assert endemic.analysis.r0_cycle == pytest.approx(2)
    assert p_value(endemic.r0_cycle, 2) > FALSE_ALARM
    assert p_value(endemic.r0, math.sqrt(2)) > FALSE_ALARM
    assert p_value(endemic.r0_cycle, endemic.populations()["mean_offspring"].prod()) < FALSE_ALARM


def test_cases_that_the_horizon_cuts_short_do_not_bias_r0():
    found = study(scenario(SIS).with_values(beta=1.3, S=1980, I=20).with_settings(until=8))
    local = found.tree[found.tree["origin"] == "local"]
    depletion_alone = local["weight"][local["generation"] > 1].sum() / len(local)
    assert p_value(found.r0, 1.3) > FALSE_ALARM
    assert p_value(found.r0, depletion_alone) < FALSE_ALARM


def test_the_generation_interval_runs_from_host_to_host(endemic):
    assert p_value(endemic.measured.generation_time, 1 + 1 / 4) > FALSE_ALARM
    assert p_value(endemic.measured.generation_time, 1) < FALSE_ALARM
    tree = endemic.tree.set_index("case")
    dogs = tree[(tree["population"] == "dog") & (tree["generation"] > 2)]
    earlier = tree.loc[tree.loc[dogs["infector"], "infector"], "infected_at"].to_numpy()
    assert list(endemic.intervals) == list(dogs["infected_at"] - earlier)


def test_unequal_attractiveness_raises_r0_by_one_plus_cv_squared():
    model = scenario(HOST_VECTOR, "traits.attractiveness.dog = { cv = 1.0 }")
    found = study(model.with_values(to_dog=1, to_fly=1, S=4000, I=0, X=3850, Y=150))
    assert found.analysis.r0_cycle == pytest.approx(0.25)
    assert p_value(found.r0_cycle, 2 * found.analysis.r0_cycle) > FALSE_ALARM
    assert p_value(found.r0_cycle, found.analysis.r0_cycle) < FALSE_ALARM
    assert any("traits" in note for note in found.notes)


def test_offspring_are_geometric_while_susceptibles_last():
    model = scenario(SIR).with_values(beta=0.075, S=3000, I=30)
    offspring, counts = study(model, 20).tree["offspring"], np.arange(40)
    assert distribution_p_value(offspring, stats.geom.pmf(counts + 1, 2 / 3)) > FALSE_ALARM
    assert distribution_p_value(offspring, stats.poisson.pmf(counts, 1 / 2)) < FALSE_ALARM


def test_each_episode_is_a_case_whose_infector_was_infected_at_the_time():
    found = study(scenario(SIS).with_settings(until=10), 5)
    tree, log = found.tree.set_index("case"), found.runs.event_log()
    assert list(tree.query("origin == 'founder'")["agent"]) == [19, 20] * 5
    assert tree.duplicated(["replicate", "agent"]).any()
    assert tree["still_infected"].sum() == found.runs.final()["I"].sum()
    local = tree[tree["origin"] == "local"]
    infectors = tree.loc[local["infector"]].set_index(local.index)
    assert list(infectors["agent"]) == list(log["caused_by"].dropna())
    assert (infectors["infected_at"] < local["infected_at"]).all()
    assert not (infectors["ended_at"] < local["infected_at"]).any()
    assert (local["generation"] == infectors["generation"] + 1).all()
    assert tree["offspring"][tree["offspring"] > 0].to_dict() == dict(
        local["infector"].value_counts()
    )


def test_births_and_replacements_can_be_cases():
    model = scenario("""
        time_unit = "year"
        until = 3
        infected = ["I"]
        populations = { dog = ["S", "I"] }
        initial = { S = 5, I = 5 }
        transitions = [
          { name = "infected pup", to = "I", rate = "0.5 * I", by = "I" },
          { name = "replacement", from = ["S", "I"], to = "I", replaced = true, rate = "1" },
        ]""")
    found = study(model, 1)
    log, by_origin = found.runs.event_log(), found.tree.groupby("origin")["agent"].agg(list)
    assert by_origin["local"] == list(log["agent"][log["event"] == "infected pup"])
    assert by_origin["imported"] == list(log["replaced_by"].dropna())
    assert found.tree["still_infected"].sum() == found.runs.final()["I"].sum()
    assert found.r0 is None


def test_the_top_fifth_is_of_individuals_and_not_of_episodes():
    cases = pd.DataFrame(
        {"replicate": 0, "agent": [1, 1, 2, 3, 4, 5], "offspring": [3, 3, 2, 1, 1, 0]}
    )
    shares = top_shares(cases, np.array([10.0]))
    assert (shares["of_infected"].value, shares["of_all"].value) == (0.6, 0.8)


@pytest.mark.parametrize(
    ("model", "replicates", "reason"),
    [
        (scenario(SIR).with_values(I=10).with_settings(until=12), 12, "with_settings(until="),
        (scenario(SIR).with_values(beta=3), 12, "nobody left to infect"),
        (scenario(SIR), 3, "more `replicates`"),
        (scenario(SIR).with_values(I=0), 2, "more `replicates`"),
        (scenario(SIR, "campaigns = [{ name = 'c', at = 9, set = { beta = 0 } }]"), 2, "campaigns"),
    ],
)
def test_r0_is_withheld_where_it_would_mislead(model, replicates, reason):
    found = study(model, replicates)
    assert (found.r0, found.r0_cycle, found.measured.generation_time) == (None, None, None)
    assert reason in found.notes[-1]


def test_runs_with_no_log_or_no_infection_are_refused():
    with pytest.raises(ls.InputError, match="log_events=True"):
        ls.transmission(ls.simulate(scenario(SIR), engine="ode"))
    for text in (BIRTH_DEATH, STILL):
        with pytest.raises(ls.InputError, match="nobody infects anybody"):
            study(scenario(text), 1)


@pytest.mark.parametrize("founders", [0, 2])
def test_the_command_writes_the_tree(cli, founders):
    line = f"transmission sir.toml --set I={founders} --replicates 3 --seed 1 --workers 1"
    cases = cli(f"{line} --out o --json").json["cases"]
    assert len(pd.read_csv(Path("o/tree.csv"))) == cases >= 3 * founders
    assert f"{cases} cases in 3 runs" in cli(line).out
