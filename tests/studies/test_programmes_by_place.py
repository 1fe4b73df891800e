"""Programmes and sweeps over places. Dogs are infected from outside, so all has a closed form."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import leishsim as ls
from leishsim.model.errors import InputError
from leishsim.statistics import ratio_of_means
from tests.models import SIS, scenario

# The hazard is `force`, since the one carrier never changes.
TOWNS = """
name = "towns"
time_unit = "day"
until = 1
infected = ["I", "C"]
vectors = ["carrier"]
populations = { dog = ["S", "I"], carrier = ["C"] }
parameters = { force = 1 }
initial = { S = 100, C = 1 }
transitions = [{ name = "infection", from = "S", to = "I", rate = "force * C", by = "C" }]
places.rows = [{ name = "north" }, { name = "south", force = 0.1 }]
links = [{ kind = "contact", transition = "infection", share = 0 }]
"""
COLLARS = '[[controls]]\nkind = "collars"\nefficacy = 0.5\nlasts = 1e12\n'
PLANS = {"targeted": 'coverage = 0.8\nplaces = ["north"]', "blanket": "coverage = 0.4"}


def saved(force):
    """The cases that one collar averts."""
    return math.exp(-force / 2) - math.exp(-force)


AVERTED = {"targeted": [80 * saved(1), 0], "blanket": [40 * saved(1), 40 * saved(0.1)]}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "towns.toml").write_text(TOWNS)
    for name, keys in PLANS.items():
        (tmp_path / f"{name}.toml").write_text(COLLARS + keys)
    return [tmp_path / f"{name}.toml" for name in PLANS]


def test_the_ode_gives_cases_and_collars_by_place(files, tmp_path):
    result = ls.programmes(scenario(TOWNS), controls=files, engine="ode")
    for name, collars in {"targeted": [80, 0], "blanket": [40, 40]}.items():
        places = result.by_place[name].values()
        assert [x["averted_dog"].value for x in places] == pytest.approx(AVERTED[name], abs=1e-4)
        assert [x["collars_fitted"].value for x in places] == pytest.approx(collars)
        assert result.outcomes[name]["collars_fitted"].value == pytest.approx(80)
        per_1000 = result.efficiency[name].averted_per_1000["dog"].value
        assert per_1000 == pytest.approx(1000 * sum(AVERTED[name]) / 80, rel=1e-5)
    assert "Per 1,000 collars fitted, the most are averted by targeted" in result.headline
    found = json.loads(json.dumps(result.to_dict()))["by_place"]["south"]
    assert found["towns"]["cases_dog"]["value"] == pytest.approx(100 * (1 - math.exp(-0.1)))
    assert "Averted by targeted" in ls.save(result, tmp_path / "out").read_text()
    table = pd.read_csv(tmp_path / "out" / "places.csv", index_col=[0, 1, 2])
    assert table.loc[("blanket", "south", "collars_fitted"), "value"] == pytest.approx(40)


@pytest.mark.verify
def test_runs_give_the_same_within_their_intervals(files):
    """Twice the interval's width: a false alarm in 2,000 for all six."""
    result = ls.programmes(scenario(TOWNS), controls=files, replicates=2000, seed=1)

    def agrees(x, value):
        return abs(x.value - value) <= x.high - x.low

    for name, other in (("targeted", "blanket"), ("blanket", "targeted")):
        for place, found in enumerate(result.by_place[name].values()):
            assert agrees(found["averted_dog"], AVERTED[name][place])
            assert not agrees(found["averted_dog"], AVERTED[other][place])
        per_1000 = result.efficiency[name].averted_per_1000["dog"]
        assert agrees(per_1000, 1000 * sum(AVERTED[name]) / 80)


def test_the_interval_of_a_ratio_covers_it_95_times_in_100():
    """The bounds are 4 standard errors. To ignore the pairing would cover it nearly always."""
    generator = np.random.default_rng(1)
    bottom = generator.poisson(20, (2000, 100)).astype(float)
    found = map(ratio_of_means, generator.binomial(bottom.astype(int), 0.7).astype(float), bottom)
    assert 0.93 < np.mean([x.low < 0.7 < x.high for x in found]) < 0.97


def test_no_rate_of_return_is_given_for_a_mixed_programme_and_places_must_match():
    vaccine = '[[controls]]\nkind = "vaccination"\ncoverage = 0.5\nefficacy = 0.4\nlasts = 1e12'
    towns, both = scenario(TOWNS), scenario(TOWNS, vaccine, COLLARS, "coverage = 1")
    result = ls.programmes(towns, [both], engine="ode")
    found = result.outcomes["towns (2)"]
    assert [found[x].value for x in ("immunised", "collars_fitted")] == pytest.approx([40, 200])
    assert not result.efficiency
    with pytest.raises(InputError, match="its places must be the baseline's"):
        ls.programmes(towns, [scenario(TOWNS.replace("south", "east"))], engine="ode")


def test_a_sweep_reaches_a_links_numbers_and_one_places(tmp_path):
    (tmp_path / "points.csv").write_text("north.force,contact_share\n2,0\n2,0.25\n")
    expected = [100 * (2 - math.exp(-a) - math.exp(-b)) for a, b in [(2, 0.1), (1.525, 0.575)]]
    for points in (
        {"vary": {"north.force": [2], "contact_share": [0, 0.25]}},
        {"points": tmp_path / "points.csv"},
    ):
        table = ls.sweep(scenario(TOWNS), engine="ode", **points).to_frame()
        assert table["cases"].tolist() == pytest.approx(expected, rel=1e-5)
    for name, message in {"nort.force": "'nort'.*north", "north.forse": "'forse'.*force"}.items():
        with pytest.raises(InputError, match=message):
            ls.sweep(scenario(TOWNS), vary={name: [1]}, engine="ode")


def test_a_round_at_the_very_end_adds_no_effort():
    yearly = """[[controls]]
    kind = "collars"
    coverage = 0.5
    every = 25
    efficacy = 1
    lasts = 1"""
    town = scenario(SIS, 'name = "town"')
    found = ls.programmes(town, [scenario(SIS, 'name = "plan"', yearly)], engine="ode")
    assert found.outcomes["plan"]["collars_fitted"].value == pytest.approx(2 * 0.5 * 20)
