"""The Mesa model, as a Mesa user meets it."""

import pickle
from collections import Counter

import mesa
import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from tests import models
from tests.laws import FALSE_ALARM, share_p_value

VILLAGE = ls.load("village").with_values(Ic=30, Im=20).with_settings(until=24)


@pytest.fixture(scope="module")
def finished():
    model = ls.AgentModel(VILLAGE, seed=1, log_events=True)
    model.run_model()
    return model


def test_there_is_one_mesa_agent_for_each_individual(finished):
    assert isinstance(finished, mesa.Model)
    assert Counter(agent.compartment for agent in finished.agents) == +Counter(finished.counts)
    assert set(finished.agent_types) == {ls.Human, ls.Dog, ls.Sandfly}
    assert len(finished.agents_by_type[ls.Human]) == 220
    assert set(finished.agents_in("Tc")) == set(
        finished.agents.select(lambda a: a.compartment == "Tc")
    )
    assert len({agent.unique_id for agent in finished.agents}) == len(finished.agents)


def test_an_agent_set_taken_early_stays_current_and_alters_nothing(finished):
    model = ls.AgentModel(VILLAGE, seed=1)
    agents = model.agents
    model.run_model()
    assert [(a.unique_id, a.compartment) for a in agents] == [
        (a.unique_id, a.compartment) for a in finished.agents
    ]


def test_each_step_collects_one_row_and_the_run_is_replicate_0_of_its_seed(finished):
    frame = finished.datacollector.get_model_vars_dataframe()
    assert list(frame["time"]) == list(range(25))
    expected = ls.simulate(VILLAGE, replicates=1, seed=1).trajectories[0]
    assert (frame[list(VILLAGE.compartments)].to_numpy() == expected).all()
    assert (finished.running, finished.stop_reason) == (False, "until")
    finished.step()
    assert finished.clock == 24


def test_a_users_own_collector_is_filled():
    model = ls.AgentModel(VILLAGE, seed=1)
    model.datacollector = mesa.DataCollector(agenttype_reporters={ls.Dog: {"state": "compartment"}})
    model.step()
    states = model.datacollector.get_agenttype_vars_dataframe(ls.Dog)["state"]
    assert (states == "Vc").sum() == model.counts["Vc"]


def test_replaying_the_log_gives_every_agents_state_and_every_infector_was_infectious(finished):
    founders = (name for name, count in VILLAGE.initial_counts.items() for _ in range(count))
    where = dict(enumerate(founders, start=1))
    sources = {t.name: t.by for t in VILLAGE.model.transitions}
    log = finished.event_log()
    assert log["time"].is_monotonic_increasing
    assert set(log["event"]) == set(VILLAGE.event_names)
    for row in log.astype(object).where(log.notna(), None).itertuples():
        assert where.pop(row.agent, None) == row.source
        assert sources[row.event] == ((where[row.caused_by],) if row.caused_by else ())
        if row.target:
            where[row.replaced_by or row.agent] = row.target
    assert where == {agent.unique_id: agent.compartment for agent in finished.agents}


def test_an_agent_knows_its_own_history_birth_and_infector(finished):
    log = finished.event_log()
    dog = next(a for a in finished.agents_in("Tc") if a.birth_time > 0)
    own = log[log["agent"] == dog.unique_id]
    assert dog.history == tuple(zip(own["time"], own["event"], strict=True))
    assert dog.infected_by == own["caused_by"].dropna().item()
    assert dog.birth_time == log.loc[log["replaced_by"] == dog.unique_id, "time"].item()


def test_each_agent_has_an_exponential_life_whatever_its_place_in_the_list():
    """Taking the newest or the oldest member would give the right counts and the wrong lives."""
    scenario = (
        models.scenario(models.STILL).with_values(A=0, B=3000, decay=1).with_settings(until=30)
    )
    log = ls.simulate(scenario, replicates=1, seed=1, log_events=True).event_log()
    for third in np.array_split(log.sort_values("agent")["time"].to_numpy(), 3):
        assert stats.kstest(third, "expon").pvalue > FALSE_ALARM
    assert stats.kstest(log["time"][:1000], "expon").pvalue < FALSE_ALARM


def test_infections_are_shared_among_causes_by_their_part_in_the_rate():
    scenario = models.scenario("""
        time_unit = "day"
        until = 100
        infected = ["E", "Low", "High"]
        populations = { dog = ["S", "E", "Low", "High"] }
        initial = { S = 4000, Low = 2, High = 1 }
        transitions = [
          { from = "S", to = "E", rate = "1 + Low + 5 * High", by = ["Low", "High"] },
        ]""")
    causes = ls.simulate(scenario, replicates=1, seed=1, log_events=True).event_log()["caused_by"]
    for cause, share in ((0, 1 / 8), (4001, 1 / 8), (4002, 1 / 8), (4003, 5 / 8)):
        assert share_p_value((causes.fillna(0) == cause).sum(), 4000, share) > FALSE_ALARM / 4
    assert share_p_value((causes == 4003).sum(), 4000, 1 / 3) < FALSE_ALARM


def test_a_subclass_can_react_to_its_events():
    class CulledAtOnset(ls.Dog):
        def on_event(self, event):
            if event.name == "dog onset":
                self.remove()
                CulledAtOnset(self.model, "Sc").move_to("Vc", event="vaccinated on arrival")

    model = ls.AgentModel(
        VILLAGE.with_values(Ic=0, Sc=50),
        seed=1,
        agent_types={"dog": CulledAtOnset},
        log_events=True,
    )
    model.run_model()
    events = model.event_log()["event"].value_counts()
    assert events["dog onset"] == events["removed"] == events["vaccinated on arrival"] > 10
    assert "treatment" not in events
    assert len(model.agents_by_type[CulledAtOnset]) == 100


class MovesAnother(ls.Dog):
    def on_event(self, event):
        if event.name == "replacement":
            next(iter(self.model.agents_in("A"))).move_to("B")


class MakesAnother(ls.Dog):
    def on_event(self, event):
        if event.name == "replacement":
            ls.Dog(self.model, "B")


class BornElsewhere(ls.Dog):
    def __init__(self, model, compartment):
        super().__init__(model, "B" if compartment == "In" else compartment)


class MovesAtADeath(ls.AgentModel):
    def deregister_agent(self, agent):
        super().deregister_agent(agent)
        next(iter(self.agents_in("A"))).move_to("B")


@pytest.mark.parametrize(
    ("model_type", "dog"),
    [
        *((ls.AgentModel, dog) for dog in (MovesAnother, MakesAnother, BornElsewhere)),
        (MovesAtADeath, None),
    ],
)
def test_what_a_users_code_does_during_an_event_is_felt_by_the_next(model_type, dog):
    """The one replacement changes no rate by itself. The code puts a dog in B, which must leave."""
    scenario = models.scenario("""
        time_unit = "day"
        until = 1
        every = 1
        populations = { dog = ["A", "B", "C", "Out", "In"] }
        initial = { A = 5, Out = 1 }
        transitions = [
          { name = "replacement", from = "Out", to = "In", replaced = true, rate = 100 },
          { from = "B", to = "C", rate = 100 },
        ]""")
    model = model_type(scenario, seed=1, agent_types=dog and {"dog": dog})
    model.step()
    assert (model.counts["B"], model.counts["C"]) == (0, 1)


def test_a_change_between_steps_is_felt_at_once():
    model = ls.AgentModel(models.scenario(models.STILL).with_values(decay=50), seed=1)
    model.step()
    for agent in list(model.agents)[:10]:
        agent.move_to("B")
    model.step()
    assert model.counts == {"A": 90, "B": 0, "C": 10}
    with pytest.raises(ls.InputError, match="unknown compartment 'b'"):
        next(iter(model.agents)).move_to("b")


def test_populations_of_other_names_get_plain_individuals():
    model = ls.AgentModel(models.scenario(models.BIRTH_DEATH), seed=1)
    assert {(type(agent), agent.population) for agent in model.agents} == {
        (ls.Individual, "rabbit")
    }


def test_a_pickled_model_goes_on_the_same_way(finished):
    model = ls.AgentModel(VILLAGE, seed=1)
    model.step()
    copy = pickle.loads(pickle.dumps(model))
    copy.run_model()
    assert copy.counts == finished.counts
