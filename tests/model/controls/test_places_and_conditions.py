"""Controls that act in some places, or wait for a condition. Each is held to a closed form."""

import math

import numpy as np
import pytest

import leishsim as ls
from leishsim.model.errors import InputError
from leishsim.model.written_out import written_out
from leishsim.ode.trajectory import solve
from leishsim.studies.differences import differences
from tests.models import scenario

# Dogs fall ill one by one at the rate `onset`, so that I = 100 (1 - exp(-onset t)).
KENNEL = """
time_unit = "day"
until = 10
every = 1
infected = ["I"]
populations = { dog = ["S", "I"] }
parameters = { beta = 0, gamma = 0, onset = 0.1 }
terms = { prevalence = "I / N_dog" }
initial = { S = 100 }
transitions = [
  { name = "infection", from = "S", to = "I", rate = "beta * I / N_dog", by = "I" },
  { name = "onset", from = "S", to = "I", rate = "onset" },
  { name = "recovery", from = "I", to = "S", rate = "gamma" },
]
"""
TWO = 'places.rows = [{ name = "north" }, { name = "south", code = 17, onset = 0.3 }]\n'
COLLARS = '[[controls]]\nkind = "collars"\nefficacy = 0.5\nlasts = 1e12\n'
TEST = '[[controls]]\nkind = "culling"\nsensitivity = 1\nspecificity = 1\n'
SPRAY = '[[controls]]\nkind = "spraying"\npopulation = "dog"\ncoverage = 1\nmortality = 0.2\n'
TIMES = np.arange(11.0)


def total(found, names, place=None):
    """By the ODE of the places written out as one model, at each output time."""
    whole = written_out(found)
    names = [name if place is None else f"{name}_{place + 1}" for name in names.split()]
    return solve(whole).states[:, whole.model.positions(names)].sum(axis=1)


def collared(found, place=None):
    return total(found, "S_collars I_collars", place)


def near(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_rounds_and_rates_reach_only_the_named_places():
    rounds = scenario(KENNEL, TWO, COLLARS, "coverage = 0.5\nevery = 4\nplaces = [17]")
    assert collared(rounds, 0) == near(0 * TIMES)
    assert collared(rounds, 1) == near(100 * (1 - 0.5 ** (1 + TIMES // 4)))
    for start in (0, 2):
        keys = f'rate = 0.2\nstart = {start}\nend = 7\nplaces = "north"'
        steady = scenario(KENNEL, TWO, COLLARS, keys)
        assert collared(steady, 0) == near(-100 * np.expm1(-0.2 * (TIMES.clip(start, 7) - start)))
        assert collared(steady, 1) == near(0 * TIMES)


def test_r0_includes_a_rate_from_time_0_in_the_named_places_alone():
    found = scenario(
        KENNEL, TWO.replace("onset", "beta"), TEST, 'rate = 0.4\nplaces = ["north"]'
    ).with_values(beta=0.6, gamma=0.1, onset=0)
    alone = [ls.analyze(found.metapopulation.isolated(at)).r0 for at in range(2)]
    assert alone == near([0.6 / (0.1 + 0.4), 0.3 / 0.1])


@pytest.mark.parametrize("when", ["prevalence >= 0.5", "I > 500 or I >= 50 and N_dog > 1"])
def test_a_round_is_done_where_the_condition_holds_on_its_date(when):
    """Half are ill from day 6.9 in the north, and from day 2.3 in the south, collared or not."""
    found = scenario(KENNEL, TWO, COLLARS, f'coverage = 0.5\nevery = 2\nwhen = "{when}"')
    for place, first in enumerate([8, 4]):
        rounds = ((TIMES - first) // 2 + 1).clip(0)
        assert collared(found, place) == near(100 * (1 - 0.5**rounds))


def test_rounds_stop_once_the_condition_fails():
    found = scenario(KENNEL, COLLARS, 'coverage = 0.5\nevery = 2\nwhen = "I < 30"')
    assert collared(found) == near(np.where(TIMES < 2, 50, 75))  # I passes 30 on day 3.6


@pytest.mark.parametrize("start", [0, 4])
def test_a_rate_begins_in_each_place_when_the_condition_first_holds(start):
    found = scenario(KENNEL, TWO, COLLARS, f'rate = 0.2\nstart = {start}\nwhen = "I >= 50"')
    for place, onset in enumerate([0.1, 0.3]):
        days = (TIMES - max(math.log(2) / onset, start)).clip(0)
        assert collared(found, place) == near(-100 * np.expm1(-0.2 * days))


def test_a_rate_pauses_and_begins_again():
    """S falls by itself, so the two conditions are a clock: on from day 1 to 3, and from day 6."""
    left = [100 * math.exp(-0.1 * day) for day in (1, 3, 6)]
    keys = 'rate = 0.2\nwhen = "S < {0} and S > {0} - 1 or S < {2}"\nstop_when = "S < {1}"'
    days = TIMES.clip(1, 3) - 1 + (TIMES - 6).clip(0)
    found = scenario(KENNEL, COLLARS, keys.format(*left))
    assert collared(found) == near(-100 * np.expm1(-0.2 * days))


def test_a_single_round_waits_for_the_condition_and_happens_once():
    found = scenario(KENNEL, TWO, TEST, 'coverage = 1\nwhen = "I >= 30"')
    for place, onset in enumerate([0.1, 0.3]):
        is_done = -math.log(0.7) / onset < TIMES
        assert total(found, "S I S_culling I_culling", place) == near(np.where(is_done, 70, 100))


@pytest.mark.parametrize("lasts", [1, 2])
def test_rounds_of_spraying_follow_the_condition(lasts):
    found = scenario(KENNEL, SPRAY, f'every = 2\nlasts = {lasts}\nwhen = "prevalence > 0.3"')
    days = sum((TIMES - date).clip(0, lasts) for date in (4, 6, 8))
    assert total(found, "S I") == near(100 * np.exp(-0.2 * days))


@pytest.mark.parametrize("who", ['population = "dog"', 'compartments = ["S", "I"]'])
def test_a_dog_that_moves_keeps_its_collar(who):
    link = f'links = [{{ kind = "move", {who}, rate = "0.1 * (S + I) / N_dog" }}]'
    found = scenario(KENNEL, TWO, link, COLLARS, 'coverage = 1\nplaces = ["north"]')
    assert collared(found, 1) == near(50 * (1 - np.exp(-0.2 * TIMES)))


def test_a_dog_that_tests_positive_and_moves_is_still_killed():
    link = 'links = [{ kind = "move", population = "dog", rate = 1 }]'
    keys = 'coverage = 1\ndelay = 2.5\nplaces = ["north"]'
    found = scenario(KENNEL, TWO, link, TEST, keys).with_values(I=20)
    alive = sum(total(found, "S I S_culling I_culling", place) for place in range(2))
    assert alive == near(np.where(TIMES < 2.5, 240, 220))


def test_a_collar_halves_the_exposure_in_other_places_too():
    """The south is all ill, so the hazard in the north is its share, times beta, times a half."""
    places = 'places.rows = [{ name = "north" }, { name = "south", beta = 1, S = 0, I = 9 }]'
    link = 'links = [{ kind = "contact", transition = "infection", share = 0.4 }]'
    found = scenario(KENNEL, places, link, COLLARS, 'coverage = 1\nplaces = ["north"]')
    assert total(found.with_values(onset=0), "S_collars", 0) == near(100 * np.exp(-0.2 * TIMES))


BY_COLUMN = {
    "own": 'places.rows = [{ name = "north" }, { name = "south", collars_coverage = 0.9 }]\n'
    f"{COLLARS}coverage = 0.2",
    "named": 'places.rows = [{ name = "north", aim = 0.2 }, { name = "south", aim = 0.9 }]\n'
    f'{COLLARS}coverage = "aim"',
}


@pytest.mark.parametrize("text", BY_COLUMN.values(), ids=BY_COLUMN)
def test_a_controls_numbers_can_be_columns_of_the_places(text):
    found = scenario(KENNEL, text)
    baseline = scenario(KENNEL, TWO)
    moved = ls.with_controls(baseline, found)
    for each in (found, moved, scenario(ls.to_toml(moved))):
        assert [collared(each, place)[0] for place in range(2)] == near([20, 90])
    assert not differences(baseline, moved)
    with pytest.raises(InputError, match="differ by place, and the baseline has no"):
        ls.with_controls(scenario(KENNEL), found)


def test_a_file_that_extends_keeps_or_replaces_the_targets(tmp_path):
    link = 'links = [{ kind = "move", compartments = "S", rate = 0 }]\n'
    files = {
        "north": KENNEL
        + link
        + BY_COLUMN["own"].replace("coverage", "rate")
        + '\nplaces = "north"',
        "longer": 'extends = "north.toml"\nuntil = 20',
        "south": f'extends = "north.toml"\n{COLLARS}rate = 0.1\nplaces = "south"',
        "alone": f'{COLLARS}rate = 0.1\nplaces = "south"',
    }
    for name, text in files.items():
        (tmp_path / f"{name}.toml").write_text(text)
    north, longer, south = (ls.load(tmp_path / f"{name}.toml") for name in list(files)[:3])
    assert (longer.places, longer.links) == (north.places, north.links)
    for found in (south, ls.with_controls(north, tmp_path / "alone.toml")):
        assert found.links[0].compartments == ("S", "S_collars")
        assert [collared(found, at)[10] for at in range(2)] == near([0, 100 * (1 - math.exp(-1))])
        assert not differences(north, found)
    written = scenario(ls.to_toml(south))  # its controls are no longer those of `north`
    assert "south.collars_active" not in [x.name for x in differences(south, written)]
    assert differences(north, written)


def test_differences_name_places_values_and_links():
    link = 'links = [{{ kind = "move", population = "dog", rate = {}, weights = [{}] }}]'
    old = scenario(KENNEL, TWO, link.format(0.1, '{ from = "north", to = "south" }'))
    more = TWO.replace("0.3 }", '0.4 }, { name = "east" }')
    new = scenario(KENNEL, more, link.format(0.2, '{ from = "south", to = "north" }'))
    found = {x.label: (x.baseline, x.programme) for x in differences(old, new)}
    assert list(found) == ["move_rate", "east (place)", "south.onset", "move (link)"]
    assert found["south.onset"] == (0.3, 0.4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'{COLLARS}rate = 1\nplaces = "north"', "control 'collars': it needs places"),
        (f'{TWO}{COLLARS}rate = 1\nplaces = "nort"', "control 'collars': .*'nort'.*north"),
        (f'{COLLARS}rate = 1\nwhen = "J > 1"', "control 'collars': .*'J'"),
        (f'{COLLARS}rate = 1\nwhen = "t > 1"', "control 'collars': Only a rate or a term"),
        (f'{COLLARS}rate = 1\nwhen = "I"', "is no condition"),
        (f'{COLLARS}rate = 1\nstop_when = "I < 1"', "`stop_when` pauses"),
        (f'{COLLARS}coverage = 1\nwhen = "I > 1"\nstop_when = "I < 1"', "`stop_when` pauses"),
        (f'{TEST}coverage = 1\ndelay = 2\nwhen = "I > 1"', "no date from which to count `delay`"),
        (f'{SPRAY}every = 1\nlasts = 2\nwhen = "I > 1"', "cannot be longer than `every`"),
        (BY_COLUMN["own"].replace("0.9", "90"), "place 'south'.*from 0 to 1"),
        (BY_COLUMN["own"].replace("collars_", "colars_"), "'colars_coverage'.*collars_coverage"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        scenario(KENNEL, text)


@pytest.mark.verify
@pytest.mark.parametrize("engine", ["ssa", "leap", "mesa", "ode"])
@pytest.mark.parametrize(
    ("keys", "share"),
    [("coverage = 0.2\nevery = 4", 1 - 0.8**3), ("coverage = 0.2", 0.2), ("rate = 0.1", 0.63212)],
)
def test_every_engine_reacts_in_the_named_places_where_the_condition_holds(engine, keys, share):
    """Each of 160 dogs is reached independently. 4.5 standard errors: 1 false alarm in 5,000."""
    rows = '[{ name = "a", I = 60 }, { name = "b", I = 10 }, { name = "c", I = 60 }]'
    text = f'places.rows = {rows}\n{COLLARS}{keys}\nwhen = "I >= 50"\nplaces = ["a", "b"]'
    found = scenario(KENNEL, text).with_values(onset=0)
    runs = ls.simulate(found, engine=engine, replicates=50, seed=1)
    mean = runs.by_place.mean[-1][:, found.model.positions(["S_collars", "I_collars"])].sum(axis=1)
    expected = pytest.approx(160 * share, abs=4.5 * math.sqrt(160 * share * (1 - share) / 50))
    assert mean[0] == expected
    assert not mean[1:].any()
    alone = ls.simulate(found.metapopulation.isolated(0), engine=engine, replicates=50, seed=1)
    assert alone.mean[["S_collars", "I_collars"]].iloc[-1].sum() == expected
