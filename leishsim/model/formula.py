"""Reads the arithmetic that users write. Only what the grammar lists can ever be computed.

condition  = all ("or" all)*
all        = comparison ("and" comparison)*
comparison = sum (">=" | ">" | "<=" | "<") sum
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-") signed | atom (("^" | "**") signed)?
atom       = number | name | function "(" sum ("," sum)* ")" | "(" sum ")"
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Real
from typing import NoReturn

from leishsim.messages import N_, _, sentences
from leishsim.model.errors import InputError, LimitError, suggestion, unknown
from leishsim.model.expression import Apply, Expression, names_in, product_of, sum_of

MAX_DEPTH = 40
MAX_SIZE = 1000
FUNCTIONS = ("min", "max", "exp", "log", "sqrt", "sin", "cos")

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_DECIMAL_COMMA = re.compile(r"[0-9]+,[0-9]+")
_TIME_UNIT = re.compile(r"(?<![^\W\d])(day|week|month|year)s?\b", re.IGNORECASE)
UNIT_ADVICE = N_(
    "A value holds no unit: every one is in the model's `time_unit`. Convert it in the open: a "
    'daily rate of 0.1 in a model of months is "0.1 * 365.25 / 12".'
)
_TIME_ADVICE = N_("Only a rate or a term can use the time. For a date, use a campaign with `at`.")
_ALLOWED = N_(
    "A formula holds only numbers, names, + - * / ^ and min, max, exp, log, sqrt, sin, cos."
)


@dataclass(frozen=True)
class Formula:
    """Arithmetic as the user wrote it, and as a tree."""

    text: str
    tree: Expression

    @classmethod
    def parse(cls, written: str | float) -> "Formula":
        if isinstance(written, str):
            return cls._read(written, _Parser.sum)
        if isinstance(written, bool) or not isinstance(written, Real):
            raise InputError(_("expected a number or a formula, not {written!r}.", written=written))
        try:
            number = float(written)
        except OverflowError:
            number = math.inf
        if not math.isfinite(number):
            raise InputError(_("expected a finite number, not {number}.", number=number))
        return cls(repr(number).removesuffix(".0"), number)

    @classmethod
    def parse_condition(cls, written: str) -> "Formula":
        return cls._read(written, _Parser.condition)

    @classmethod
    def _read(cls, written: str, rule: Callable[["_Parser"], Expression]) -> "Formula":
        text = unicodedata.normalize("NFC", written).strip()
        parser = _Parser(text)
        tree = rule(parser)
        parser.expect("")
        check_size(tree)
        return cls(text, tree)

    @property
    def names(self) -> set[str]:
        return names_in(self.tree)

    def __str__(self) -> str:
        return self.text


def require_name(name: str, valid: Collection[str], kind: str, key: str) -> None:
    """Refuse an unknown name in a formula, such as the time, or the unit in "0.1 / day"."""
    if name in valid:
        return
    if name in ("t", "time"):
        raise InputError(_(_TIME_ADVICE), key)
    raise unknown(name, valid, kind, key, _(UNIT_ADVICE) if _TIME_UNIT.fullmatch(name) else "")


def check_size(tree: Expression) -> None:
    if isinstance(tree, Apply) and (tree.depth > MAX_DEPTH or tree.size > MAX_SIZE):
        raise _too_large()


def _too_large() -> LimitError:
    cause = _(
        "the formula is past the limit on expression depth ({max_depth} levels) or size "
        "({max_size:,} terms). Simplify it, or split the transition into several.",
        max_depth=MAX_DEPTH,
        max_size=MAX_SIZE,
    )
    return LimitError(cause)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = ["", *reversed(_TOKEN.findall(text))]  # a stack; "" marks the end
        self.depth = 0

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        if self.take(wanted) is None:
            self.fail(self.tokens[-1])

    def fail(self, token: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        comma = _DECIMAL_COMMA.search(self.text)
        if token == "," and comma:
            advice = _advice_on_comma(comma.group())
        elif token in ("=", "==", "!="):
            advice = _("A condition compares with >=, >, <= or <.")
        elif token == "%":
            advice = _("Write a percentage as a share: 70 % is 0.7.")
        elif _TIME_UNIT.search(self.text):
            advice = _(UNIT_ADVICE)
        elif re.search(r"[0-9]\.[0-9]{3}\.[0-9]|[0-9]\s[0-9]{3}", self.text):
            advice = _("Write thousands with no mark.")
        else:
            advice = _(_ALLOWED)
        if token:
            cause = _("unexpected '{token}' in \"{text}\".", token=token, text=shown)
        else:
            cause = _('something is missing at the end of "{text}".', text=shown)
        raise InputError(sentences(cause, advice))

    def condition(self) -> Expression:
        return self.joined("or", lambda: self.joined("and", self.comparison))

    def joined(self, word: str, rule: Callable[[], Expression]) -> Expression:
        parts = [rule()]
        while self.take(word):
            parts.append(rule())
        return Apply(word, tuple(parts)) if len(parts) > 1 else parts[0]

    def comparison(self) -> Expression:
        left = self.sum()
        sign = self.take(">=", ">", "<=", "<")
        if sign is None:
            if self.tokens[-1] in ("", "and", "or"):
                cause = _('"{text}" is no condition. Write one such as "I >= 10".', text=self.text)
                raise InputError(cause)
            self.fail(self.tokens[-1])
        right = self.sum()
        return Apply(sign.replace("<", ">"), (right, left) if "<" in sign else (left, right))

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else Apply("neg", (self.product(),)))
        return sum_of(terms)

    def product(self) -> Expression:
        above: list[Expression] = [self.signed()]
        below: list[Expression] = []
        while sign := self.take("*", "/"):
            (above if sign == "*" else below).append(self.signed())
        return product_of(above, below)

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise _too_large()
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else Apply("neg", (self.signed(),))
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = Apply("^", (result, self.signed()))
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        token: str = self.tokens.pop()
        if re.fullmatch(_NUMBER, token):
            if math.isinf(float(token)):
                raise InputError(_("{token} is too large a number.", token=token))
            return float(token)
        if re.fullmatch(NAME, token):
            return self.call(token) if self.take("(") else token
        if token != "(":
            self.fail(token)
        inner = self.sum()
        self.expect(")")
        return inner

    def call(self, function: str) -> Expression:
        if function not in FUNCTIONS:
            advice = sentences(suggestion(function, FUNCTIONS), _(_ALLOWED))
            raise unknown(function, FUNCTIONS, _("function"), advice=advice)
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        takes_several = function in ("min", "max")
        comma = _DECIMAL_COMMA.search(self.text)
        # max(0,5 * x, y) has a valid reading, but more likely holds a decimal comma.
        if comma and len(arguments) > (2 if takes_several else 1):
            cause = _('"{text}" is ambiguous.', text=self.text)
            advice = _("Put a space after a comma that separates arguments.")
            raise InputError(sentences(cause, _advice_on_comma(comma.group()), advice))
        if takes_several and len(arguments) == 1:
            raise InputError(_("{function}() takes two or more arguments.", function=function))
        if not takes_several and len(arguments) > 1:
            raise InputError(_("{function}() takes one argument.", function=function))
        return Apply(function, tuple(arguments))


def _advice_on_comma(number: str) -> str:
    """What to type in place of a number that holds a comma."""
    whole, rest = number.split(",")
    if len(rest) == 3 and not whole.startswith("0"):
        return _(
            "Write decimals with a point: {whole}.{rest}; and thousands with no mark: "
            "{whole}{rest}.",
            whole=whole,
            rest=rest,
        )
    return _("Write decimals with a point: {whole}.{rest}.", whole=whole, rest=rest)


_BINDING = {"or": 0, "and": 1, ">=": 2, ">": 2, "+": 3, "*": 4, "/": 4, "neg": 5, "^": 6}
_ATOM = 7


def formula_of(tree: Expression) -> Formula:
    is_condition = isinstance(tree, Apply) and _BINDING.get(tree.operator, _ATOM) < _BINDING["+"]
    return (Formula.parse_condition if is_condition else Formula.parse)(_text(tree, 0))


def _text(tree: Expression, least: int) -> str:
    """In brackets if its operator binds more loosely than `least`."""
    if not isinstance(tree, Apply):
        return tree if isinstance(tree, str) else repr(tree).removesuffix(".0")
    operator, (first, *rest) = tree.operator, tree.operands
    if operator not in _BINDING:
        return f"{operator}({', '.join(_text(part, 0) for part in tree.operands)})"
    binding = _BINDING[operator]
    if operator == "neg":
        text = f"-{_text(first, binding)}"
    else:
        text = _text(first, binding + (operator == "^"))
        for part in rest:
            if operator == "+" and isinstance(part, Apply) and part.operator == "neg":
                text += f" - {_text(part.operands[0], binding + 1)}"
            else:
                text += f" {operator} {_text(part, binding + 1)}"
    return f"({text})" if binding < least else text
