"""Individuals that differ, against theory."""

import dataclasses
import math
import pickle
from copy import deepcopy

import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from leishsim.model.traits import Traits
from tests import models
from tests.laws import FALSE_ALARM, share_p_value

BITES = """
time_unit = "day"
until = 1
infected = ["E", "I", "V"]
vectors = ["sandfly"]
populations = { dog = ["S", "E", "I"], sandfly = ["U", "V"] }
parameters = { to_dog = 0, to_fly = 0 }
initial = { S = 4000, U = 4000 }
transitions = [
  { name = "bitten", from = "S", to = "E", rate = "to_dog * V / N_dog", by = "V" },
  { name = "fed", from = "U", to = "V", rate = "to_fly * I / N_dog", by = "I" },
]
"""


def finished(scenario):
    model = ls.AgentModel(scenario, seed=1, log_events=True)
    agents = {agent.unique_id: agent for agent in model.agents}
    model.run_model()
    return model, agents


def test_gamma_stages_of_whole_shape_match_the_chain_of_compartments():
    """Death competes with recovery throughout, and the epidemic's time course is compared."""
    shaped = models.scenario(
        models.SIR.replace("transitions = [", 'transitions = [{ from = "I", rate = 0.05 },'),
        "traits.durations.recovery = { shape = 3 }",
    ).with_values(S=28, beta=0.5)
    chain = models.scenario("""
        time_unit = "day"
        until = 200
        infected = ["A", "B", "C"]
        populations = { human = ["S", "A", "B", "C", "R"] }
        initial = { S = 28, A = 2 }
        transitions = [
          { from = "S", to = "A", rate = "0.5 * (A + B + C) / N_human", by = ["A", "B", "C"] },
          { from = "A", to = "B", rate = 0.45 }, { from = "B", to = "C", rate = 0.45 },
          { from = "C", to = "R", rate = 0.45 }, { from = ["A", "B", "C"], rate = 0.05 },
        ]""")

    def final(scenario, engine, replicates):
        coarse = scenario.with_settings(every=200)
        return ls.simulate(coarse, engine=engine, replicates=replicates, seed=1, workers=1).final()

    agents = final(shaped, "mesa", 2000)
    right, exponential = (
        final(chain, "ssa", 50_000),
        final(dataclasses.replace(shaped, traits=Traits()), "ssa", 50_000),
    )
    for column in ("S", "R", "extinction_time"):
        assert stats.ks_2samp(agents[column], right[column]).pvalue > FALSE_ALARM / 3
    assert (
        stats.ks_2samp(agents["extinction_time"], exponential["extinction_time"]).pvalue
        < FALSE_ALARM
    )


def test_a_fixed_stage_ends_on_time_through_a_change_of_compartment_and_branches_by_the_rates():
    scenario = models.scenario("""
        time_unit = "month"
        until = 13
        populations = { dog = ["V", "Collared", "S", "R"] }
        initial = { V = 2000 }
        traits.durations.wanes = "fixed"
        transitions = [
          { name = "collar", from = "V", to = "Collared", rate = 0.1 },
          { name = "wanes", from = ["V", "Collared"], to = "S", rate = "0.75 / 12" },
          { name = "wanes", from = ["V", "Collared"], to = "R", rate = "0.25 / 12" },
        ]""")
    model, _ = finished(scenario)
    assert list(model.event_log().query("event == 'wanes'")["time"]) == pytest.approx([12] * 2000)
    assert (
        share_p_value(model.counts["R"], 2000, 0.25)
        > FALSE_ALARM
        > share_p_value(model.counts["R"], 2000, 0.5)
    )


def test_a_host_is_infected_in_proportion_to_its_attractiveness():
    scenario = models.scenario(BITES, "traits.attractiveness.dog = { cv = 1.5 }").with_values(
        V=4000, to_dog=1
    )
    model, _ = finished(scenario)
    dogs = model.agents_by_type[ls.Dog]
    lures, infected = np.array(dogs.get("attractiveness")), np.array(dogs.get("compartment")) == "E"
    assert stats.kstest(lures, stats.gamma(1 / 1.5**2, scale=1.5**2).cdf).pvalue > FALSE_ALARM
    for quarter in np.array_split(np.argsort(lures), 4):
        chances = -np.expm1(-lures[quarter])
        score = (infected[quarter].sum() - chances.sum()) / math.sqrt(chances @ (1 - chances))
        assert abs(score) < stats.norm.isf(FALSE_ALARM / 8)
    assert share_p_value(infected.sum(), 4000, 1 - math.exp(-1)) < FALSE_ALARM


def test_a_host_infects_in_proportion_to_its_attractiveness():
    scenario = models.scenario(BITES, "traits.attractiveness.dog = { cv = 1 }").with_values(
        S=0, I=12, to_fly=1
    )
    model, agents = finished(scenario)
    lures = np.array([agents[number].attractiveness for number in range(1, 13)])
    caused = np.bincount(model.event_log()["caused_by"].astype(int), minlength=13)[1:]
    assert share_p_value(caused.sum(), 4000, -math.expm1(-lures.mean())) > FALSE_ALARM
    assert stats.chisquare(caused, caused.sum() * lures / lures.sum()).pvalue > FALSE_ALARM
    assert stats.chisquare(caused).pvalue < FALSE_ALARM


def test_households_keep_their_share_of_bites_at_home_and_run_out_of_dogs_there():
    """A quarter of the homes have a fly. A dog there has 4 times the mean local hazard."""
    scenario = models.scenario(BITES, "traits.households = { count = 1000, local = 0.8 }")
    model, agents = finished(scenario.with_values(U=0, V=250, to_dog=16))
    with_a_fly = {agent.household for agent in model.agents_by_type[ls.Sandfly]}
    dogs = model.agents_by_type[ls.Dog]
    assert set(np.bincount(dogs.get("household"))) == {4}
    for has_fly, hazard in ((True, 0.2 + 0.8 * 4), (False, 0.2)):
        states = [dog.compartment for dog in dogs if (dog.household in with_a_fly) == has_fly]
        assert share_p_value(states.count("E"), len(states), -math.expm1(-hazard)) > FALSE_ALARM
        assert share_p_value(states.count("E"), len(states), -math.expm1(-1)) < FALSE_ALARM
    for row in model.event_log().itertuples():
        assert agents[row.agent].infected_by == row.caused_by


def test_bites_at_home_follow_attractiveness_as_the_dogs_come_and_go():
    """Dogs die fast and recover at once, so each one's bites are Poisson in its share of time."""
    text = BITES.replace(
        "transitions = [",
        """transitions = [
        { from = "E", to = "S", rate = 1e9 },
        { name = "death", from = "S", to = "S", replaced = true, rate = 20 },""",
    )
    traits = "traits = { attractiveness.dog.cv = 1, households = { count = 1, local = 1 } }"
    lures = {}

    class Noted(ls.Dog):
        def __init__(self, model, compartment):
            super().__init__(model, compartment)
            lures[self.unique_id] = self.attractiveness

    scenario = models.scenario(text, traits).with_values(S=6, U=0, V=1, to_dog=12_000)
    model = ls.AgentModel(scenario, seed=1, log_events=True, agent_types={"dog": Noted})
    model.run_model()
    log = model.event_log().set_index("agent")
    deaths, bites = (log[log["event"] == name] for name in ("death", "bitten"))
    births = deaths.set_index("replaced_by")["time"]
    lives = np.array([deaths["time"].get(dog, 1) - births.get(dog, 0) for dog in lures])
    bitten = np.array([(bites.index == dog).sum() for dog in lures])

    def p_value(exposures):
        groups = np.array_split(np.argsort(list(lures.values())), 6)
        counts, means = (
            np.array([x[group].sum() for group in groups]) for x in (bitten, exposures)
        )
        return stats.chi2.sf(((counts - means) ** 2 / means).sum(), len(groups))

    assert len(deaths) > 60
    assert p_value(2000 * lives * list(lures.values())) > FALSE_ALARM > p_value(2000 * lives)


def test_a_deep_copy_goes_on_the_same_way_and_leaves_the_original_alone():
    scenario = (
        models.scenario(models.SIS, models.SIS_TRAITS).with_values(I=18).with_settings(until=5)
    )
    model = ls.AgentModel(scenario, seed=1, log_events=True)
    model.step()
    expected = finished(scenario)[0].event_log()
    assert (expected.query("time > 1")["event"] == "infection").sum() > 20
    for each in (deepcopy(model), model):
        each.run_model()
        assert each.event_log().equals(expected)


def test_one_household_of_equals_has_the_law_of_ssa():
    """So the machinery of traits, when it runs, adds nothing of its own."""
    plain = models.scenario(models.SIS).with_settings(until=3, every=3)
    housed = models.scenario(
        models.SIS, "traits.households = { count = 1, local = 0.7 }"
    ).with_settings(until=3, every=3)
    agents = ls.simulate(housed, replicates=2000, seed=1, workers=1).final()["events"]
    right, wrong = (
        ls.simulate(s, engine="ssa", replicates=50_000, seed=1).final()["events"]
        for s in (plain, plain.with_values(beta=2.3))
    )
    assert stats.ks_2samp(agents, right).pvalue > FALSE_ALARM > stats.ks_2samp(agents, wrong).pvalue


def test_traits_that_are_switched_off_leave_the_very_same_runs_and_ssa_accepts_them():
    off = (
        "traits = { attractiveness.dog.cv = 0, durations.recovery.shape = 1, households = { "
        "count = 5, local = 0 } }"
    )
    for engine in ("mesa", "ssa"):
        with_off, without = (
            ls.simulate(models.scenario(models.SIS, text), engine=engine, replicates=3, seed=1)
            for text in (off, "")
        )
        assert (with_off.trajectories == without.trajectories).all()


def test_a_replacement_inherits_the_household_and_a_model_with_traits_can_be_pickled(tmp_path):
    (tmp_path / "a.toml").write_text(
        'extends = "dye"\nuntil = 20\n[traits]\nhouseholds = { count = 250, local = 0.5 }\n'
        "attractiveness.dog = { cv = 1 }\ndurations.onset = { shape = 2 }"
    )
    scenario = ls.load(tmp_path / "a.toml")
    model = ls.AgentModel(scenario, seed=1)
    model.step()
    copy = pickle.loads(pickle.dumps(model))
    for each in (model, copy):
        each.run_model()
    assert copy.counts == model.counts
    assert set(np.bincount(model.agents.get("household"))) == {4}
    assert models.scenario(ls.to_toml(scenario)) == scenario


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ("attractiveness.human = { cv = 1 }", r"traits.attractiveness.human: .*engine=.mesa"),
        ('durations.recovery = "fixed"', r"traits.durations.recovery: .*engine=.mesa"),
        ("households = { count = 5, local = 0.5 }", r"traits.households: .*engine=.mesa"),
        ('durations.recovry = "fixed"', "Did you mean 'recovery'"),
        ('durations.infection = "fixed"', "no stage"),
        ("durations.recovery = 3", 'should be "fixed", or a table'),
        ("attractiveness.dog = { cv = 1 }", "unknown population 'dog'"),
        ("households = { count = 5, local = 80 }", "share from 0 to 1"),
    ],
)
def test_ssa_names_the_trait_that_it_refuses_and_a_bad_trait_is_named(traits, message):
    with pytest.raises(ls.InputError, match=message):
        ls.simulate(models.scenario(models.SIR, f"[traits]\n{traits}"), engine="ssa")
