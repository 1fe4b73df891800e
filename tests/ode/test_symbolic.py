import pytest
import sympy

import leishsim as ls
from leishsim.model.arithmetic import FLOATS
from leishsim.model.calculus import SYMBOLS, symbols_for
from leishsim.model.formula import Formula
from tests.ode import zoo


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (ls.load("dye"), "C * alpha * sigma / ((sigma + delta) * delta)"),
        (zoo.vital_sir("Lambda"), "beta / (gamma + mu)"),
        (zoo.seirs(), "beta * sigma / ((gamma + mu) * (sigma + mu))"),
        (zoo.vertical(), "beta / mu + p"),
        (zoo.relapse(), "beta / (gamma + mu - gamma * k / (k + mu))"),
        (zoo.two_strains(), "max(a / gamma, b / gamma)"),
    ],
)
def test_r0_has_the_textbook_formula(model, expected):
    formula = Formula.parse(expected)
    textbook = SYMBOLS.evaluate(formula.tree, symbols_for(formula.names))
    assert sympy.simplify(ls.analyze(model).derivation.r0 - textbook) == 0


@pytest.mark.parametrize(
    "model", [ls.load("village"), zoo.ross_macdonald(), zoo.two_vectors(), zoo.risk_groups()]
)
def test_the_printed_formula_can_be_read_back_and_holds_at_other_values(model):
    formula = Formula.parse(ls.analyze(model).r0_formula)
    changed = {name: x * (1 + i / 50) for i, (name, x) in enumerate(model.parameters.items())}
    totals = {
        f"N_{name}": sum(model.initial[each] for each in members)
        for name, members in model.model.populations.items()
    }
    expected = ls.analyze(model.with_values(**changed)).r0
    assert FLOATS.evaluate(formula.tree, changed | totals) == pytest.approx(expected, rel=1e-10)


def test_numbers_in_rates_cancel_exactly():
    stages = ["S > A: b * (A + B) / N_dog; by A B", "A > B: 10 * g", "B > S: g / 0.9"]
    model = zoo.model({"dog": "S A B"}, "A B", stages, {"b": 3, "g": 1}, {"S": 9, "A": 1})
    assert ls.analyze(model).r0_formula == "b/g"


def test_linked_patches_get_a_number_but_no_formula():
    patches, parameters, transitions = range(4), {"b": 0.3}, []
    for i in patches:
        parameters[f"g{i}"] = 0.1
        transitions += [f"S{i} > I{i}: b * I{i} / (S{i} + I{i}); by I{i}", f"I{i} > S{i}: g{i}"]
        for j in set(patches) - {i}:
            parameters[f"m{i}{j}"] = 0.01 * (1 + i + 2 * j)
            transitions += [f"{kind}{i} > {kind}{j}: m{i}{j}" for kind in "SI"]
    infected = "I0 I1 I2 I3"
    model = zoo.model(
        {"dog": f"S0 S1 S2 S3 {infected}"}, infected, transitions, parameters, {"S0": 9}
    )
    analysis = ls.analyze(model)
    assert (analysis.r0, analysis.r0_formula) == (pytest.approx(3), None)
