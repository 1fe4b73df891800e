import pytest

import leishsim as ls
from tests.models import SIR, scenario

EVERYTHING = r"""
name = 'a "quoted" \ name'
about = "two\nlines"
time_unit = "week"
until = "1 year"
every = "1/3"
scale = 2.5
infected = "Infecção"
vectors = []
populations."cão" = ["S", "Infecção"]
labels.S = "Cães sãos"
parameters = { "β" = { value = "2 * lambda", about = "δ" }, lambda = 1e-7, shift = -3 }
initial = { S = 24.999999999999996, "Infecção" = "-shift" }
transitions = [
  { from = "S", to = "Infecção", rate = "β * Infecção", by = ["Infecção"] },
  { from = ["S", "Infecção"], to = "S", replaced = true, rate = 0 },
]
campaigns = [
  { at = 0, every = "1 month", until = 0, move = { from = "S", fraction = 0 } },
  { at = [1, 2], move = [{ name = "puppies", to = "S", count = 3 }] },
  { when = "S < 3 or N_cão > 99", set = { lambda = 0 } },
]
"""


@pytest.mark.parametrize("name", ls.shipped_scenarios())
def test_shipped_scenarios_come_back_from_their_text(write, name):
    original = ls.load(name)
    assert ls.load(write("copy.toml", ls.to_toml(original))) == original


def test_every_key_comes_back_from_its_text(write):
    original = scenario(EVERYTHING)
    assert ls.load(write("copy.toml", ls.to_toml(original))) == original


def test_notes_that_a_child_adds_come_back(write):
    write("sir.toml", SIR.replace("0.15", '{ value = 0.15, about = "recovery" }'))
    text = 'extends = "sir.toml"\nparameters.beta = { value = 1, about = "contact" }'
    child = ls.load(write("child.toml", text))
    assert ls.load(write("copy.toml", ls.to_toml(child))) == child
