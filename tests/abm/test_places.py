"""Agents in linked places. Each statistical test has a false-alarm rate of at most ALPHA."""

import copy
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from leishsim.abm.engine import ENGINE
from leishsim.engine.job import Job, Stopping
from leishsim.model.formula import Formula
from tests import models
from tests.laws import share_p_value
from tests.places import CASES, p_value

ALPHA = 1e-4
BOTH = CASES["three by both"]
ROUTES = """[
  { from = "a", to = "b", weight = 3 }, { from = "a", to = "c", weight = 1 },
  { from = "b", to = "c", weight = 1 }, { from = "c", to = "a", weight = 1 },
]"""
EVERYTHING = f"""
time_unit = "month"
until = 4
every = 2
scale = 2
infected = ["I"]
populations = {{ dog = ["S", "I", "R"] }}
parameters = {{ beta = 1, gamma = 1, cull = 0, away = 0.4, cover = 0.2, arrivals = 1 }}
seasons = {{ beta = [1, 2, 0.2, 3, 1, 1, 1, 1, 1, 1, 1, 1], away = {[1, 0, 2] * 4} }}
transitions = [
  {{ name = "bite", from = "S", to = "I", rate = "beta * (1 + sin(3 * time)) * I / 4", by = "I" }},
  {{ name = "recovery", from = "I", to = "R", rate = "gamma" }},
  {{ name = "cull", from = "I", to = "S", replaced = true, rate = "cull" }},
  {{ name = "birth", to = "S", rate = "arrivals" }},
]
places.rows = [
  {{ name = "a", S = 3, I = 1, cover = 0.7 }},
  {{ name = "b", S = 2, scale = 2, beta = 2, away = 0.1 }},
  {{ name = "c", scale = 0.5, gamma = 0.3, arrivals = 4 }},
]
links = [
  {{ kind = "move", compartments = ["S", "I"], rate = "0.1 * time", weights = {ROUTES} }},
  {{ kind = "contact", transition = "bite", share = "away", weights = {ROUTES} }},
]
campaigns = [
  {{ when = "I >= 2", repeat = true, set = {{ cull = "2 * beta" }} }},
  {{ when = "I <= 0.5", repeat = true, set = {{ cull = 0 }}, places = ["a", "c"] }},
  {{ name = "vaccine", at = 1, move = {{ from = "S", to = "R", fraction = "cover" }} }},
  {{ name = "import", at = 2.5, move = {{ to = "I", count = 1 }}, places = ["b"] }},
]
"""
# Nobody's infectiousness changes, so each dog in `a` has a constant hazard from each place.
SOURCES = """
time_unit = "day"
until = 40
every = 40
infected = ["E", "I"]
populations = { dog = ["S", "E", "I"] }
parameters = { beta = 0.1 }
transitions = [{ name = "infection", from = "S", to = "E", rate = "beta * I", by = "I" }]
places.rows = [
  { name = "a", S = 3000, I = 2 }, { name = "b", I = 1, beta = 0.5 }, { name = "c", I = 6 },
]
"""
CONTACT = 'links = [{ kind = "contact", transition = "infection", share = 0.4, weights = %s }]'


def job(scenario, **stopping):
    stop = Stopping(max_events=10**6, **stopping)
    return Job(scenario=scenario, engine="mesa", seed=1, stopping=stop, count_events=True)


def finished(scenario, **options):
    model = ls.AgentModel(scenario, seed=1, log_events=True, **options)
    model.run_model()
    return model


def test_the_master_equation_holds_and_that_of_transposed_weights_does_not():
    """tests/engine/test_places.py has the other cases, which take longer."""
    case = CASES["two by contact"]
    final = ENGINE.run(job(case.scenario()), range(400)).by_place[:, -1, :, :2]
    assert p_value(final, case) > ALPHA > p_value(final, case.transposed())


def test_infections_come_from_each_place_in_proportion_to_its_part_of_the_hazard():
    model = finished(models.scenario(SOURCES, CONTACT % ROUTES))
    log, home = model.event_log(), {agent.unique_id: agent.place for agent in model.agents}
    assert set(log["place"]) == {"a"}
    assert list(log["caused_by"].map(home)) == list(log["caused_from"])
    seen = log["caused_from"].value_counts()[["a", "b", "c"]].to_numpy()

    def fit(*parts):
        return stats.chisquare(seen, seen.sum() * np.divide(parts, sum(parts))).pvalue

    right = fit(0.6 * 0.1 * 2, 0.4 * 3 / 4 * 0.5 * 1, 0.4 * 1 / 4 * 0.1 * 6)
    assert right > ALPHA > fit(0.6 * 0.1 * 2, 0.4 / 2 * 0.5 * 1, 0.4 / 2 * 0.1 * 6)


def test_the_log_follows_every_agent_from_place_to_place():
    scenario = models.scenario(EVERYTHING).with_settings(scale=10, until=6)
    model = ls.AgentModel(scenario, seed=1, log_events=True)
    where = {agent.unique_id: (agent.place, agent.compartment) for agent in model.agents}
    model.run_model()
    log = model.event_log().astype(object).where(lambda frame: frame.notna(), None)
    for row in log.itertuples():
        assert row.source is None or where.pop(row.agent) == (row.place, row.source)
        assert row.caused_by is None or where[row.caused_by] == (row.caused_from, "I")
        assert (row.destination not in (None, row.place)) == (row.event == "move")
        where[row.replaced_by or row.agent] = row.destination or row.place, row.target
    assert where == {agent.unique_id: (agent.place, agent.compartment) for agent in model.agents}
    assert set(log["event"]) == set(scenario.event_names)
    for place, counts in model.counts_by_place.items():
        for name, count in counts.items():
            assert (
                Counter(where.values())[place, name] == count == len(model.agents_in(name, place))
            )
    assert model.counts == Counter(name for _place, name in where.values())


def test_place_outcomes_are_those_of_the_log():
    scenario = BOTH.scenario().with_settings(until=6)
    outcomes = ENGINE.run(job(scenario), range(20)).place_outcomes
    assert outcomes["reintroductions"].max() > 1
    for replicate, own in enumerate(outcomes):
        log = finished(scenario, replicate=replicate).event_log()
        times = np.r_[0, log["time"], 6]
        for place, (_healthy, start), found in zip(
            scenario.places.names, BOTH.start, own, strict=True
        ):
            gains = (log["target"] == "I") & (log["destination"].fillna(log["place"]) == place)
            losses = (log["source"] == "I") & (log["place"] == place)
            has = np.cumsum([start, *(gains.astype(int) - losses.astype(int))]) > 0
            flips = np.diff(has, prepend=0)
            arrivals, ends = times[:-1][flips > 0], times[:-1][flips < 0]
            expected = (
                math.nan if has[-1] else max(ends, default=0),
                min(ends, default=math.nan),
                np.diff(times) @ ~has,
                min(arrivals, default=math.nan),
                max(len(arrivals) - 1, 0),
            )
            assert found.tolist() == pytest.approx(expected, nan_ok=True)


def test_a_path_does_not_depend_on_output_times_copies_or_pickling():
    scenario = models.scenario(EVERYTHING).with_settings(scale=5)
    model = ls.AgentModel(scenario, seed=1, log_events=True)
    model.step()
    others = [copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model]
    expected = finished(scenario.with_settings(every=0.3)).event_log()
    for other in others:
        other.run_model()
        log = other.event_log()
        assert log.drop(columns="time").equals(expected.drop(columns="time"))
        assert log["time"].to_numpy() == pytest.approx(expected["time"].to_numpy())


def test_replicates_take_counts_and_parameters_by_place():
    runs = ENGINE.start(job(CASES["three by contact"].scenario()), range(2))
    runs.advance(0.5)
    runs.set_counts([[0, 30], [400, 0], [0, 30]])
    runs.set_parameters({"gamma": [[0, 0, 99], [99, 0, 0]], "beta": [[0, 0, 0], [0, 0, 99]]})
    twins = runs.copy(), runs.reordered([1, 1])
    for each in (runs, *twins):
        each.advance(1)
    assert runs.state().counts[0].tolist() == [[0, 30], [400, 0], [30, 0]]
    assert runs.state().counts[1, 1:].tolist() == [[0, 400], [0, 30]]
    assert (twins[0].state().by_place == runs.state().by_place).all()
    assert len(set(twins[1].state().outcomes["events"])) == 2


def test_reasons_to_stop_see_all_places_together():
    scenario = models.scenario(SOURCES, CONTACT % ROUTES)
    model = finished(
        scenario, stopping=Stopping(max_events=99, when=Formula.parse_condition("E >= 2 * I"))
    )
    assert (model.stop_reason, model.counts["E"]) == ("condition", 18)
    assert finished(scenario, stopping=Stopping(max_events=7)).counts["E"] == 7
    scenario = BOTH.scenario().with_settings(until=500, every=500)
    moved = finished(scenario, stopping=Stopping(max_events=999, event="move")).event_log()
    assert list(moved.index[moved["event"] == "move"]) == [len(moved) - 1]
    model = finished(scenario, stopping=Stopping(max_events=10**5, extinct_from=0))
    assert (model.stop_reason, model.counts["I"]) == ("extinct", 0)
    assert model.clock == model.event_log().query("event == 'recovery'")["time"].max()


class Isolated(ls.Individual):
    """A new case is taken to `c`, and a puppy takes its place."""

    def __init__(self, model, compartment):
        super().__init__(model, compartment)
        self.born_in = self.place

    def on_event(self, event):
        if event.name == "infection":
            self.place = "c"
            ls.Dog(self.model, "S", place=event.place)


def test_a_users_agents_know_their_place_and_can_change_it():
    scenario = models.scenario(SOURCES.replace("S = 3000", "S = 5"), CONTACT % ROUTES)
    model = finished(scenario, agent_types={"dog": Isolated})
    assert {agent.born_in for agent in model.agents_in("E", "c")} == {"a"}
    assert model.counts_by_place["a"] == {"S": 0, "E": 5, "I": 2}
    assert model.counts_by_place["c"] == {"S": 0, "E": 5, "I": 6}
    with pytest.raises(ls.InputError, match="needs a `place`"):
        ls.Dog(model, "S")
    with pytest.raises(ls.InputError, match="place"):
        next(iter(model.agents)).place = "d"


def test_changes_between_steps_reach_the_rates_and_the_campaigns():
    vaccine = 'campaigns = [{ when = "S > 9", places = ["c"], move = { from = "I", count = 6 } }]'
    text = SOURCES.replace("S = 3000", "S = 0").replace("beta = 0.5", "beta = 50")
    model = ls.AgentModel(models.scenario(text, CONTACT % ROUTES, vaccine), seed=1)
    for dog in [ls.Dog(model, "S", place="b") for _puppy in range(20)][:10]:
        dog.place = "a"
    for dog in model.agents_in("I", "a"):
        dog.remove()
    for _puppy in range(10):
        ls.Dog(model, "S", place="c")
    model.step()
    assert [counts["E"] for counts in model.counts_by_place.values()] == [10, 10, 0]


def test_without_places_nothing_is_added_and_the_name_is_the_users():
    model = finished(models.scenario(models.SIS).with_settings(until=1))
    assert not {"place", "destination", "caused_from"} & set(model.event_log())
    dog = next(iter(model.agents))
    assert (dog.place, model.counts_by_place) == (None, {})
    dog.place = "yard"
    assert dog.place == "yard"


def test_a_hazard_may_be_infinite_until_somebody_is_exposed_to_it():
    text = SOURCES.replace("beta * I", "beta * I / (S + E)").replace("S = 3000", "S = 1")
    text = text.replace("I = 1,", "").replace("I = 6", "S = 0")
    arrival = 'campaigns = [{ at = %g, places = ["b"], move = { to = "I", count = 1 } }]'
    scenario = models.scenario(text, CONTACT % ROUTES, arrival % 39).with_values(beta=9)
    assert finished(scenario).counts["E"] == 1
    with pytest.raises(ls.RateError, match=r"place 'b', transition 'infection'.*other places"):
        finished(models.scenario(text, CONTACT % ROUTES, arrival % 1e-9))


def test_a_rate_that_turns_negative_is_reported_with_its_place():
    text = SOURCES.replace("beta * I", "beta * (2.5 - E)")
    with pytest.raises(ls.RateError, match=r"place 'a', transition 'infection'.*negative"):
        finished(models.scenario(text))


def test_attractiveness_holds_for_contacts_from_other_places():
    """With a gamma of mean 1 and shape k, a share (1 + H / k)^-k escapes a cumulative hazard H."""
    text = SOURCES.replace('dog = ["S", "E", "I"]', 'dog = ["S", "E"], fly = ["I"]')
    traits = "traits.attractiveness.dog = { cv = 1 }"
    model = finished(models.scenario(text, CONTACT % ROUTES, traits).with_settings(until=5))
    hazard, escaped = 5 * (0.12 + 0.15 + 0.06), model.counts["S"]
    assert share_p_value(escaped, 3000, 1 / (1 + hazard)) > ALPHA
    assert share_p_value(escaped, 3000, math.exp(-hazard)) < ALPHA


def test_a_stage_goes_on_after_a_move_at_the_pace_of_the_new_place():
    model = finished(
        models.scenario("""
        time_unit = "day"
        until = 9
        populations = { dog = ["E", "I"] }
        parameters = { pace = 0.25 }
        transitions = [{ name = "onset", from = "E", to = "I", rate = "pace" }]
        traits.durations = { onset = "fixed" }
        places.rows = [{ name = "a", E = 40 }, { name = "b", pace = 0.5 }]
        [[links]]
        kind = "move"
        population = "dog"
        rate = 0.3
        weights = [{ from = "a", to = "b", weight = 1 }]
        """)
    )
    times = model.event_log().pivot(index="agent", columns="event", values="time")
    left = times["move"].fillna(4).clip(upper=4)
    assert 0 < (left < 4).sum() < 40
    assert times["onset"].to_numpy() == pytest.approx((left + (4 - left) / 2).to_numpy())


def test_households_are_within_a_place_and_a_mover_keeps_its_attractiveness():
    traits = "traits = { households = { count = 0.2, local = 1 }, attractiveness.dog = { cv = 1 } }"
    seen = []

    class Watched(ls.Individual):
        def on_event(self, event):
            if cause := event.caused_by:
                seen.append((self.place, self.household) == (cause.place, cause.household))

    scenario = CASES["three by movement"].scenario(traits).with_settings(scale=20)
    model = ls.AgentModel(scenario, seed=1, agent_types={"dog": Watched})
    before = {dog: dog.attractiveness for dog in model.agents}
    model.run_model()
    assert before == {dog: dog.attractiveness for dog in model.agents}
    assert len(seen) > 10
    assert all(seen)
    with pytest.raises(ls.InputError, match=r"traits.households: .*'contact'"):
        ls.simulate(BOTH.scenario(traits))


def test_a_contact_cannot_have_a_duration():
    text = SOURCES.replace('"beta * I", by = "I"', '"beta"')
    scenario = models.scenario(text, CONTACT % ROUTES, 'traits.durations.infection = "fixed"')
    with pytest.raises(ls.InputError, match=r"traits\.durations\.infection: .*contact"):
        ls.AgentModel(scenario)
