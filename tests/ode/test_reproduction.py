import math

import pytest

import leishsim as ls
from tests.models import BIRTH_DEATH, STILL, scenario
from tests.ode import zoo


def sirs(infection, *others):
    transitions = [f"S > I: {infection}", "I > R: 0.1", "R > S: 0.05", *others]
    return zoo.model({"human": "S I R"}, "I", transitions, {}, {"S": 990, "I": 10})


@pytest.mark.parametrize(
    ("hazard", "r0"),
    [
        ("0.0005 * I", 5),
        ("0.5 * I / N_human / (1 + I / 20)", 5),
        ("0.5 * min(I, 50) / N_human", 5),
        ("1 - exp(-0.5 * I / N_human)", 5),
        ("2 * log(I / 4000 + 1)", 5),
        ("1 - (1 - 0.001)^I", -1e4 * math.log(0.999)),
        ("1 - (1 - I / N_human)^0.5", 5),
        ("1 - 1 / (1 + I / 2000)", 5),
        ("I^2 / N_human", 0),
    ],
)
def test_r0_takes_the_slope_of_any_force_of_infection(hazard, r0):
    assert ls.analyze(sirs(f"{hazard}; by I")).r0 == pytest.approx(r0)


@pytest.mark.parametrize(
    ("model", "by_host"),
    [(zoo.ross_macdonald(), {"people": 6}), (zoo.two_vectors(), {"dog": 6 + 4.8})],
)
def test_the_cycle_runs_from_host_to_host_whatever_the_vectors_are_called(model, by_host):
    analysis = ls.analyze(model)
    assert analysis.r0_by_host == pytest.approx(by_host)
    assert analysis.r0**2 == pytest.approx(sum(by_host.values()))


def test_r0_does_not_depend_on_the_scale():
    assert ls.analyze(zoo.risk_groups().with_settings(scale=500)).r0 == pytest.approx(
        1.4 + 0.3616**0.5
    )


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (scenario(BIRTH_DEATH), "lists no `infected`"),
        (scenario(STILL), "infection in 'B' never ends"),
        (sirs("I / 2000"), "'S > I' leads into the infected compartment 'I' but has no `by`"),
        (sirs("I / 2000 + 0.001; by I"), "'I' gains individuals even when nobody is infected"),
        (sirs("sqrt(I) / 2000; by I"), "'S > I' has no finite slope"),
        (sirs("I * (I - 5) / 2000; by I"), "'S > I' turns negative"),
        (sirs("I / 2000; by I", "R > I: 0.01"), "If it is a relapse, list 'R'"),
        (zoo.vital_sir("2 * mu * N_human + 1"), "grow without bound"),
        (zoo.vital_sir("mu * N_human / (2 + N_human)"), "nobody is left to infect"),
        (zoo.vital_sir().with_values(S=0, I=0), "nobody is left to infect"),
        (ls.load("araguaina-2015").with_values(C1=0, C2=0), "population 'dog' is empty"),
        (
            zoo.model(
                {"dog": "S I R", "hen": "H"},
                "I",
                ["S > I: I / N_dog; by I", "I > R: 0.1", "> S: 0.1 * N_dog", "S I R >: 0.2"],
                {},
                {"S": 9, "I": 1, "H": 5},
            ),
            "population 'dog' is empty",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failed_assumption_gives_its_reason_and_no_number(model, reason):
    analysis = ls.analyze(model)
    assert (analysis.r0, analysis.r0_formula, analysis.extinction_probability) == (None,) * 3
    assert reason in analysis.notes[0]
