import pytest

import leishsim as ls
from leishsim.ode.equilibria import find_equilibria
from tests.models import IMMIGRATION_DEATH, SIR, SIS, STILL, scenario
from tests.ode import zoo

INVADED = [("disease-free", "unstable"), ("endemic", "stable")]


def kinds(points):
    return [(point.kind, point.stability) for point in points]


def sizes(point):
    return list(point.state.values())


@pytest.mark.parametrize(
    ("model", "endemic"),
    [
        (zoo.vital_sir(), [220, 780 / 11, 7800 / 11]),
        (zoo.vital_sir("Lambda"), [440, 1560 / 11, 15600 / 11]),
        (zoo.vital_sir().with_values(S=0.999, I=0.001), [0.22, 0.78 / 11, 7.8 / 11]),
        (zoo.vital_sir().with_settings(scale=1e6), [220e6, 780e6 / 11, 7800e6 / 11]),
        (zoo.ross_macdonald(), [2000 / 7, 5000 / 7, 3500 / 3, 2500 / 3]),
        (zoo.vertical(), [350, 650]),
        (zoo.vertical().with_values(p=1), [0, 1000]),
    ],
)
def test_the_endemic_state_has_its_closed_form(model, endemic):
    points = find_equilibria(model)
    assert kinds(points) == INVADED
    assert sizes(points[1]) == pytest.approx(endemic, rel=1e-10)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"omega": 0},
        {"beta": 1250, "sigma": 45, "gamma": 73, "omega": 0, "mu": 1 / 70, "S": 5e7},
        {"beta": 3e3, "sigma": 1e6, "gamma": 1e3, "omega": 0, "mu": 1e-6},
    ],
    ids=["SEIRS", "SEIR", "measles", "twelve orders of magnitude"],
)
def test_one_in_r0_is_susceptible_at_the_endemic_state(values):
    model = zoo.seirs().with_values(**values)
    p, points = model.parameters, find_equilibria(model)
    r0 = p["beta"] * p["sigma"] / ((p["sigma"] + p["mu"]) * (p["gamma"] + p["mu"]))
    assert kinds(points) == INVADED
    assert points[1].state["S"] == pytest.approx(model.initial_state.sum() / r0, rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        scenario(SIS).with_values(beta=1),
        scenario(SIS).with_values(beta="0.1 + 0.2", gamma=0.3),
        zoo.vital_sir().with_values(beta=0.11),
    ],
)
def test_there_is_no_endemic_state_at_the_threshold(model):
    assert kinds(find_equilibria(model)) == [("disease-free", "neutrally stable")]


@pytest.mark.parametrize("excess", [1e-6, 1e-9])
def test_there_is_one_endemic_state_just_above_the_threshold(excess):
    points = find_equilibria(scenario(SIS).with_values(beta=1 + excess))
    assert kinds(points) == INVADED
    assert points[1].state["I"] == pytest.approx(20 * excess, rel=1e-5, abs=0)


def test_a_backward_bifurcation_has_a_saddle_between_two_stable_states():
    points = sorted(find_equilibria(zoo.backward()), key=lambda point: point.state["I"])
    gap = (375**2 - 10_000) ** 0.5
    assert [point.state["I"] for point in points] == pytest.approx([0, 375 - gap, 375 + gap])
    assert [point.stable for point in points] == [True, False, True]


def test_the_state_inside_a_limit_cycle_is_found_and_unstable():
    _, inside = find_equilibria(zoo.cycling())
    assert sizes(inside) == pytest.approx([100, 180])
    assert not inside.stable


def test_each_strain_has_a_state_and_only_the_fitter_is_stable():
    _, fitter, weaker = find_equilibria(zoo.two_strains())
    assert sizes(fitter) + sizes(weaker) == pytest.approx([250, 750, 0, 500, 0, 500])
    assert (fitter.stable, weaker.stable) == (True, False)


def test_one_point_stands_for_the_line_of_two_equal_strains():
    points = find_equilibria(zoo.two_strains().with_values(b=0.4))
    assert kinds(points) == [("disease-free", "unstable"), ("endemic", "neutrally stable")]


@pytest.mark.parametrize(("mu_m", "stability"), [(0.03, "stable"), (0.02, "neutrally stable")])
def test_sandflies_that_do_not_replace_themselves_leave_one_state(mu_m, stability):
    points = find_equilibria(ls.load("village").with_values(mu_m=mu_m))
    assert kinds(points) == [("vector-free", stability)]


def test_a_host_that_is_absent_cannot_unsettle_the_disease_free_state():
    no_dogs = ls.load("araguaina-2015").with_values(C1=0, C2=0, alpha_2=100)
    assert kinds(find_equilibria(no_dogs)) == [("disease-free", "stable")]


@pytest.mark.parametrize(
    ("text", "state"), [(SIR, [100, 0, 0]), (STILL, [100, 0, 0]), (IMMIGRATION_DEATH, [15])]
)
def test_a_model_in_which_no_infection_lasts_has_one_state(text, state):
    (point,) = find_equilibria(scenario(text))
    assert sizes(point) == pytest.approx(state)


def test_water_without_parasites_is_disease_free_and_not_vector_free():
    routes = ["S > I: W / 1000; by W", "I > S: 0.2", "> W: I; by I", "W >: 1"]
    model = zoo.model({"human": "S I", "water": "W"}, "I W", routes, {}, {"S": 1000})
    assert kinds(find_equilibria(model)) == INVADED
