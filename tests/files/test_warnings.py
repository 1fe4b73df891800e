import pytest

import leishsim as ls
from leishsim.model.errors import InputWarning
from tests.models import SIR

pytestmark = pytest.mark.filterwarnings("error::leishsim.model.errors.InputWarning")


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("initial.Sm = 1.475", r"town\.toml: initial\.Sm: .* If you mean 1475,"),
        ('initial.Sm = "2 * 1.475"', "If you mean 1475,"),
        ("parameters.K = 5.000", r"parameters\.K: .* If you mean 5000,"),
        ("until = 1.825", "If you mean 1825,"),
        ('campaigns = [{ at = 1, move = { to = "Sc", count = 1.234 } }]', "If you mean 1234,"),
    ],
)
def test_a_point_that_may_mark_thousands_gets_a_warning(write, line, warning):
    with pytest.warns(InputWarning, match=warning):
        ls.load(write("town.toml", f'extends = "village"\n{line}'))


def test_plain_decimals_and_prose_get_none(write):
    text = 'extends = "village"\nabout = "1.000 cães"\nparameters.rho = 1.125\n'
    town = ls.load(write("town.toml", text + "initial = { Sm = 1.4750, Im = 0.125 }"))
    assert town.initial["Sm"] == 1.475


@pytest.mark.parametrize("name", ls.shipped_scenarios())
def test_shipped_scenarios_get_none(name):
    assert ls.load(name).name == name


def test_an_edited_copy_that_a_shipped_name_hides_is_pointed_out(write):
    write("village.toml", 'extends = "village"\nuntil = 7')
    with pytest.warns(InputWarning, match=r"write village\.toml"):
        assert ls.load("village").until == 120
    assert ls.load("village.toml").until == 7


def test_a_nearly_restated_transition_is_pointed_out(write):
    write("sir.toml", SIR)
    child = 'extends = "sir.toml"\n[[transitions]]\nname = "{}"\nfrom = "I"\nto = "R"\nrate = 1'
    with pytest.warns(InputWarning, match="'Recovry': it is added beside 'recovery'"):
        ls.load(write("slip.toml", child.format("Recovry")))
    assert len(ls.load(write("meant.toml", child.format("treatment"))).model.transitions) == 3
