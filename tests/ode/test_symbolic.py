import pytest
import sympy

import leishsim as ls
from leishsim.model.arithmetic import FLOATS
from leishsim.model.formula import Formula
from leishsim.ode.algebra import SYMBOLS, symbols_for
from leishsim.ode.flow import Flow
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


@pytest.mark.parametrize(
    "hazard",
    [
        "b * I / N_human / (1 + I / 20) - R / 1e6",
        "1 - exp(-b * I / N_human)",
        "(I / N_human)^b + b^(I / 9) + I^(R / S)",
        "sqrt(I + R) * log(1 + I)",
        "min(b, 40 / S, R) + max(I, R)",
        "b * I * S / (S + 3) / S",
    ],
)
def test_the_compiled_derivatives_are_sympys(hazard):
    model = zoo.model(
        {"human": "S I R"}, "I", [f"S > I: {hazard}"], {"b": 0.7}, {"S": 90, "I": 7, "R": 3}
    )
    symbols = symbols_for([*model.compartments, "b"])
    rate = SYMBOLS.evaluate(model.rates[0], symbols)
    values = {symbols[name]: value for name, value in (model.initial | model.inputs).items()}
    expected = [float(rate.diff(symbols[name]).subs(values)) for name in model.compartments]
    found = Flow(model).rate_derivatives(model.initial_state)
    assert found[0] == pytest.approx(expected, rel=1e-12, abs=1e-15)
