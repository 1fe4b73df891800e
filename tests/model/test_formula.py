import itertools
import math

import pytest

from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, LimitError
from leishsim.model.expression import Apply
from leishsim.model.formula import Formula
from leishsim.model.python_code import compile_expressions

VALUES = {"a": 1.7, "b": 2.0, "c": 0.6, "d": 3.0}


def value(text, **values):
    """By the interpreter and by the compiled function, which must agree."""
    tree = Formula.parse(text).tree
    interpreted = FLOATS.evaluate(tree, values)
    [compiled] = compile_expressions((tree,), tuple(values), ())(list(values.values()), [])
    assert repr(compiled) == repr(interpreted)
    return interpreted


@pytest.mark.parametrize(
    "shape", ["a {} b {} c {} d", "-a {} b {} -c {} d", "a {} (b {} c) {} -d", "a {} -b {} +c {} d"]
)
def test_operators_bind_as_in_python(shape):
    for signs in itertools.product(["+", "-", "*", "/", "**"], repeat=3):
        text = shape.format(*signs)
        expected = eval(text, dict(VALUES))
        assert value(text, **VALUES) == pytest.approx(expected, rel=1e-12), text
        assert value(text.replace("**", "^"), **VALUES) == pytest.approx(expected, rel=1e-12), text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("min(3, 1, 2) + max(0, 5)", 6),
        ("exp(log(4)) * sqrt(9)", 12),
        ("1e-3 + .5 + 2. + 1E2", 102.501),
        ("0 / 0", 0),
        ("1 / 0", math.inf),
        ("exp(1000)", math.inf),
        ("max(0, sqrt(-1))", math.nan),
        ("(-8) ^ 0.5", math.nan),
    ],
)
def test_functions_and_edge_cases(text, expected):
    assert value(text) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("operator", ["+", "*", "/", "^", "min", "max", ">=", ">", "each"])
def test_compiled_code_treats_zeros_infinities_and_nan_as_the_interpreter_does(operator):
    inner = Apply(operator, ("a", "b"))
    trees = (inner, Apply("checked", (inner,)), Apply("neg", (inner,)))
    compiled = compile_expressions(trees, ("a",), ("b",))
    awkward = (0.0, -0.0, -1e-12, -2.0, 3.0, math.inf, -math.inf, math.nan)
    for a, b in itertools.product(awkward, repeat=2):
        assert repr(compiled([a], [b])) == repr(
            [FLOATS.evaluate(x, {"a": a, "b": b}) for x in trees]
        )


@pytest.mark.parametrize(
    "name", ["S", "E", "I", "N", "e", "pi", "lambda", "β", "cão", "None", "exp"]
)
def test_no_name_has_a_meaning_of_its_own(name):
    assert value(f"2 * {name} + 1", **{name: 3.0}) == 7


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a <= 1.7", True),
        ("a < 1.7", False),
        ("a + 1 > b", True),
        ("a > 1 or b > 5 and c > 5", True),
        ("a > 1 and b > 5", False),
    ],
)
def test_conditions_compare_sums_and_bind_and_before_or(text, holds):
    assert FLOATS.evaluate(Formula.parse_condition(text).tree, VALUES) is holds


@pytest.mark.parametrize(
    "text", ["a.real", "a[0]", "open(a)", "'a'", "a if b else c", "a; b", "2a", "a > b", "", "(a"]
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError, match="only numbers, names"):
        Formula.parse(text)


@pytest.mark.parametrize("text", ["0,5 * a", "max(0,5 * a, b)", "exp(0,5)"])
def test_a_decimal_comma_is_never_read_as_a_separator(text):
    with pytest.raises(InputError, match=r"with a point: 0\.5"):
        Formula.parse(text)


@pytest.mark.parametrize(
    "text",
    ["(" * 5000 + "a" + ")" * 5000, "-" * 5000 + "a", "a+" * 5000 + "a"],
    ids=["brackets", "signs", "terms"],
)
def test_a_huge_formula_meets_the_limit_and_not_the_end_of_the_stack(text):
    with pytest.raises(LimitError, match="expression depth"):
        Formula.parse(text)
