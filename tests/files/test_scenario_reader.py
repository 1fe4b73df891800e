import re
from pathlib import Path

import pytest

import leishsim as ls
from tests.models import SIR

GUIDE = Path(__file__).parents[2] / "docs" / "scenario-files.md"
CAMPAIGN = '\n[[campaigns]]\nname = "{}"\nat = 1\nset = {{ beta = 0 }}'


@pytest.mark.parametrize("path", ["../base/sir.toml", r"..\base\sir.toml"])
def test_each_extends_is_relative_to_its_own_file(write, path):
    write("base/sir.toml", SIR)
    write(
        "região/middle.toml",
        f"extends = '{path}'\nscale = 2\ninitial.I = 5" + CAMPAIGN.format("first"),
    )
    write(
        "região/a/town.toml",
        'extends = "../middle.toml"\nuntil = "2 weeks"\nparameters.beta = 1'
        + CAMPAIGN.format("second"),
    )
    town = ls.load("região/a/town.toml")
    assert (town.name, town.until, town.every) == ("town", 14, 1)
    assert town.parameters == {"beta": 1, "gamma": 0.15}
    assert town.initial_counts == {"S": 196, "I": 10, "R": 0}
    assert [campaign.name for campaign in town.campaigns] == ["first", "second"]


def test_a_restated_transition_replaces_all_of_that_name(write):
    text = 'extends = "dye"\n[[transitions]]\nname = "death, replaced by a resistant dog"\n'
    child = ls.load(write("child.toml", text + 'from = ["I", "R"]\nrate = 1'))
    restated = [t for t in child.model.transitions if t.name.endswith("resistant dog")]
    assert [(t.source, t.target, t.rate.text) for t in restated] == [
        ("I", None, "1"),
        ("R", None, "1"),
    ]


def test_a_fault_in_a_parent_names_the_parent(write):
    write("parent.toml", SIR.replace("until", "untill"))
    with pytest.raises(ls.InputError, match=r"^parent\.toml: unknown key 'untill'"):
        ls.load(write("child.toml", 'extends = "parent.toml"').name)


def test_a_misspelt_path_gets_the_nearest_file_of_its_folder(write):
    write("dados/bauru.toml", SIR)
    with pytest.raises(ls.InputError, match=r"Did you mean 'dados/bauru\.toml'"):
        ls.load("dados/baurú.toml")


def test_the_example_in_the_guide_gives_what_the_guide_says(write):
    example, *_later = re.findall(
        r"```toml\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL
    )
    kennel = ls.load(write("kennel.toml", example))
    assert kennel.initial_counts == {"S": 490, "I": 10, "V": 0}
    assert ls.analyze(kennel).r0 == pytest.approx(3)
