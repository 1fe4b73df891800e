"""Where infections came from, in linked places."""

from collections import Counter

import pytest

import leishsim as ls
from leishsim.report import transmission as report
from tests.places import CASES


def study(scenario, replicates=3):
    runs = ls.simulate(scenario, replicates=replicates, seed=1, log_events=True, workers=1)
    return ls.transmission(runs)


def test_the_routes_are_those_that_the_agents_saw():
    scenario = CASES["three by both"].scenario().with_settings(scale=10)
    routes, newcomers, founders = Counter(), Counter(), []

    class Witness(ls.Individual):
        def __init__(self, model, compartment):
            super().__init__(model, compartment)
            self.infected_in = self.place
            founders.extend([self.place] * (compartment == "I"))

        def on_event(self, event):
            if cause := event.caused_by:
                self.infected_in = self.place
                routes[cause.place, self.place] += 1
                newcomers[cause.place, self.place] += cause.infected_in != cause.place

    for replicate in range(3):
        ls.AgentModel(
            scenario, seed=1, replicate=replicate, agent_types={"dog": Witness}
        ).run_model()
    found = study(scenario)
    table = found.between_places().set_index(["from", "to"])
    assert table["infections"].to_dict() == routes
    assert table["by_newcomers"].to_dict() == newcomers
    assert table.groupby("to")["share"].sum().to_numpy() == pytest.approx(1)
    assert list(found.tree.query("origin == 'founder'")["place"]) == founders
    crossed = sum(count for (first, second), count in routes.items() if first != second)
    assert 0 < newcomers.total() < routes.total()
    assert f"{crossed} were infected from another place" in found.headline
    assert found.r0 is None
    assert len(found.to_dict()["between_places"]) == len(routes)
    assert report.document(found).sections[0].title == "Between places"
    assert "between_places.csv" in report.contents(found).tables


def test_runs_with_no_case_have_no_route():
    nobody = {f"{name}.I": 0 for name in ("north", "south")}
    found = study(CASES["two by contact"].scenario().with_values(**nobody), 1)
    assert found.between_places().empty
    assert "0 were infected" in report.document(found).headline
