"""Places and links: what a file means, and what it may not say."""

import math
import pickle
import tomllib

import numpy as np
import pytest

import leishsim as ls
from leishsim.files.scenario_reader import scenario_from_document
from leishsim.model.arithmetic import FLOATS
from leishsim.model.diagnostics import run_warnings
from leishsim.model.written_out import written_out
from tests.models import SIS, scenario
from tests.places import CASES

TWO = 'places.rows = [{ name = "north", beta = 3, I = 4 }, { name = "south", scale = 2.5 }]'
MOVE = 'links = [{{ kind = "move", population = "dog", rate = 0.1, weights = {} }}]'
ON_THE_EQUATOR = """places.rows = [
  { name = "a", lat = 0, lon = 0 }, { name = "b", lat = 0, lon = 1, scale = 3 },
  { name = "c", lat = 0, lon = 3 }, { name = "d", lat = 0, lon = 90 }]"""
DEGREE = 6371.0088 * math.pi / 180


def test_a_place_takes_what_it_leaves_out_from_the_scenario():
    town = scenario(SIS, TWO, "scale = 2")
    assert town.metapopulation.initial_counts.tolist() == [[36, 8], [90, 10]]
    assert town.metapopulation.parameters["beta"].tolist() == [3, 2]
    assert dict(town.initial_counts) == {"S": 126, "I": 18}


def test_a_derived_parameter_follows_its_formula_where_it_is_not_given():
    town = scenario(SIS.replace("beta = 2", 'beta = "2 * gamma"'), TWO).with_values(gamma=5)
    assert town.metapopulation.parameters["beta"].tolist() == [3, 10]


def test_a_value_is_set_for_all_or_for_one_place_and_never_in_vain():
    town = scenario(SIS, TWO).with_values(beta=7, **{"north.gamma": "2 * gamma"})
    assert town.metapopulation.parameters["beta"].tolist() == [3, 7]
    assert town.metapopulation.parameters["gamma"].tolist() == [2, 1]
    with pytest.raises(ls.InputError, match="would change nothing"):
        town.with_values(**{"south.beta": 1}).with_values(beta=4)


@pytest.mark.parametrize(
    ("kernel", "fall"),
    [
        ('"exponential"', lambda x: math.exp(-x)),
        ('"gaussian"', lambda x: math.exp(-(x**2) / 2)),
        ('"power", exponent = 3', lambda x: (1 + x) ** -3),
    ],
)
def test_a_kernel_weighs_by_distance_and_size_up_to_its_cutoff(kernel, fall):
    weights = f'{{ kernel = {kernel}, distance = 150, cutoff = 400, size = "dog" }}'
    town = scenario(SIS, ON_THE_EQUATOR, MOVE.format(weights))
    near, far = 3 * fall(DEGREE / 150), fall(3 * DEGREE / 150)
    found = town.metapopulation.weights[0].toarray()
    assert found[0] == pytest.approx(np.array([0, near, far, 0]) / (near + far))
    assert town.metapopulation.unreached() == ["d"]
    assert town.with_values(move_cutoff=200).metapopulation.unreached() == ["c", "d"]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_written_out_it_has_the_slopes_typed_by_hand(case):
    whole = written_out(case.scenario())
    state = np.random.default_rng(1).uniform(1, 9, np.shape(case.start))
    values = {**whole.inputs, **dict(zip(whole.compartments, state.flat, strict=True))}
    slopes = whole.model.stoichiometry @ [FLOATS.evaluate(x, values) for x in whole.rates]
    assert slopes == pytest.approx(case.slopes(state).ravel())
    assert slopes != pytest.approx(case.transposed().slopes(state).ravel())


def test_it_survives_being_written_and_pickled():
    campaign = 'campaigns = [{ at = 1, places = "b", set = { move_rate = 0 } }]'
    kernel = MOVE.format('{ kernel = "power", distance = 9 }')
    for town in (
        CASES["three by both"].scenario(),
        scenario(SIS, ON_THE_EQUATOR, kernel, campaign),
    ):
        assert scenario_from_document(tomllib.loads(ls.to_toml(town))) == town
        assert pickle.loads(pickle.dumps(town)) == town


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([TWO.replace("south", "north")], "'north' is listed twice"),
        ([TWO.replace("beta", "bta")], "place 'north': unknown .* 'bta'. Did you mean 'beta'"),
        ([TWO.replace("I = 4", "I = -4")], "place 'north', initial.I: a count cannot be negative"),
        (
            [TWO.replace("3, I = 4", "-3, I = 0")],
            "place 'north', transition 'infection'.* negative",
        ),
        ([TWO, MOVE.format('[{ from = "north", to = "suth" }]')], "'suth'. Did you mean 'south'"),
        ([TWO, MOVE.format('[{ from = "north", to = "south", weight = -1 }]')], "'south' is -1"),
        ([TWO, MOVE.format('[{ from = "north", to = "north" }]')], "from 'north' to itself"),
        ([TWO, MOVE.format('[{ from = "north", too = "south" }]')], "'too'. Did you mean 'to'"),
        ([TWO, MOVE.format('{ kernel = "power", distance = 1 }')], "'north' has none"),
        ([MOVE.format("[]")], "has no \\[places\\]"),
        ([TWO, 'campaigns = [{ at = 1, places = "west", set = { beta = 0 } }]'], "place 'west'"),
        (
            [TWO, 'links = [{ kind = "contact", transition = "infection", share = "beta / 2" }]'],
            "In 'north' it comes to 1.5",
        ),
    ],
)
def test_a_mistake_is_named(parts, message):
    with pytest.raises(ls.InputError, match=message):
        scenario(SIS, *parts)


DERIVED = SIS.replace("beta = 2", 'beta = "2 * bites", bites = 1')
ROWS = 'places.rows = [{{ name = "north" }}, {{ name = "south", {} }}]'
PRINTED = """
time_unit = "day"
until = 5
births = "replaced"
parameters = { mu = 0.1, N = 100 }
initial = { S = 99, I = 1 }
equations = { S = "mu * N - beta * S * I / N - mu * S", I = "beta * S * I / N - mu * I" }
places.rows = [{ name = "north", beta = 2 }, { name = "south", beta = 3, S = 999 }]
"""


def test_a_formula_in_a_place_sees_that_place_and_its_own_name_is_the_usual_value():
    town = scenario(DERIVED, ROWS.format('gamma = "beta / 10", beta = "5 * beta", bites = 3'))
    found = town.metapopulation.parameters
    assert (found["beta"].tolist(), found["gamma"].tolist()) == ([2, 30], [1, 3])


@pytest.mark.parametrize(
    "change", [f"seasons.bites = {[1, 2] * 6}", "campaigns = [{ at = 5, set = { bites = 0 } }]"]
)
def test_a_value_in_a_place_does_not_silently_miss_a_change(change):
    for formula in ("3 * bites", "3 * beta"):
        with pytest.raises(ls.InputError, match=r"'south', beta.* would not follow 'bites'"):
            scenario(DERIVED, change, ROWS.format(f'beta = "{formula}"'))
    [warning] = run_warnings([scenario(DERIVED, change, ROWS.format("beta = 3"))], True)
    assert "'south' has its own value of beta" in warning


@pytest.mark.parametrize(
    ("parameters", "more", "row", "message"),
    [
        ("beta = { value = 1, bounds = [0, 2] }", f"seasons.beta = {[1, 2] * 6}", "beta = 2", "4"),
        (
            'beta = "1 - x - y", x = 0, y = 0',
            "campaigns = [{ at = 5, set = { x = 0.6 } }]",
            "y = 0.6",
            "negative",
        ),
        ("beta = 1", "", 'code = "north"', "name of another place"),
    ],
)
def test_what_is_wrong_in_one_place_only_is_refused(parameters, more, row, message):
    with pytest.raises(ls.InputError, match=f"'south'.*{message}"):
        scenario(SIS.replace("beta = 2", parameters), more, ROWS.format(row))


@pytest.mark.parametrize(
    ("row", "message"), [("scale = 0.2", "rounds to nobody"), ("S = 0.6, I = 0.6", "proportions")]
)
def test_a_warning_on_counts_looks_at_each_place(row, message):
    [warning] = run_warnings([scenario(SIS, ROWS.format(row))], True)
    assert "'south'" in warning
    assert message in warning


def test_a_condition_that_holds_everywhere_at_the_start_gets_the_usual_warning():
    campaign = 'campaigns = [{ when = "I < 5", set = { beta = 1 } }]'
    assert run_warnings([scenario(SIS, campaign, ROWS.format("I = 3"))], True)
    assert not run_warnings([scenario(SIS, campaign, ROWS.format("I = 9"))], True)


def test_equations_take_values_by_place_and_their_totals_are_checked_in_each():
    town = scenario(PRINTED)
    assert town.metapopulation.parameters["beta"].tolist() == [2, 3]
    assert any("'south'" in text for text in run_warnings([town], False))
    sound = PRINTED.replace("S = 999", "S = 999, N = 1000")
    assert not run_warnings([scenario(sound)], False)
    moving = 'links = [{ kind = "move", population = "host", rate = 1 }]'
    assert "link 'move' can change" in run_warnings([scenario(sound, moving)], False)[0]


@pytest.mark.parametrize(
    ("child", "message"),
    [
        ("parameters.beta = 7", "would change nothing"),
        ("initial.I = 7", "would change nothing"),
        (ROWS.format("beta = 5"), "'north'.* gives 'beta' by place"),
        ('links = [{ kind = "move", compartments = ["I"], rate = 5 }]', "replace an inherited"),
        ('links = [{ name = "a", kind = "move", population = "dog", rate = 5 }]', "a_rate"),
    ],
)
def test_a_file_that_extends_places_loses_nothing_unseen(tmp_path, child, message):
    parent = SIS.replace("beta = 2", "a_rate = 1").replace('"gamma" }', '"gamma * a_rate" }')
    parent += 'places.rows = [{ name = "a", beta = 2, I = 1 }, { name = "b", beta = 3, I = 0 }]\n'
    parent += 'links = [{ kind = "move", population = "dog", rate = 1 }]'
    (tmp_path / "parent.toml").write_text(parent)
    (tmp_path / "child.toml").write_text(f'extends = "parent.toml"\n{child}')
    with pytest.raises(ls.InputError, match=message):
        ls.load(tmp_path / "child.toml")


def test_fit_refuses_places():
    with pytest.raises(ls.InputError, match="one well-mixed place"):
        ls.fit(scenario(SIS, TWO), {})
