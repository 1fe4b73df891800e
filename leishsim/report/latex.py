"""A scenario's equations, R0 and parameters as a LaTeX document."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator

import sympy

from leishsim.analysis import Analysis, analyze
from leishsim.messages import N_, _, time_unit_name
from leishsim.model.errors import InputError
from leishsim.model.formula import Formula
from leishsim.model.scenario import Scenario
from leishsim.model.terms import TIME_NAMES
from leishsim.ode.algebra import SYMBOLS, Symbolic, symbols_for

_SYMBOLS_ON_A_LINE = 32
_SCALED = N_(
    "These equations and sizes are at scale 1. At this scenario's scale every count is {scale} "
    "times as large, and {r0} is the same."
)
_CAMPAIGNS = N_("The equations hold between campaigns, which are not shown: {names}.")
_SEASONAL = N_("{name} is seasonal. From January on, its value below is multiplied by {factors}.")
_TABLE = N_(
    "{name} follows a table with {rows} rows, from time {first} to {last}, and is constant between "
    "them. Its value below is the one at the start."
)
_TRAITS = N_("The equations leave out the individuals' traits: {names}.")
_RADIUS = N_("{r0} is the spectral radius of the next-generation matrix {matrix}.")
_SIZES = N_("Sizes are those of the disease-free state: {sizes}.")
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,graphicx,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
% A displayed formula, shrunk if it is wider than the page.
\newcommand{\fitted}[1]{\[\sbox0{$\displaystyle #1$}%
  \ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi\]}
\begin{document}"""
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = {name: rf"\{name}" for name in _GREEK_NAMES.split()}
_GREEK_LETTERS = {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
        + name.upper().replace("LAMBDA", "LAMDA")
    ): command
    for name, command in _GREEK.items()
} | {"\N{MICRO SIGN}": r"\mu"}
_ESCAPES = {
    **{sign: rf"\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # or they would be options of a preceding \\
    **{letter: rf"\ensuremath{{{command}}}" for letter, command in _GREEK_LETTERS.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": "{`}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{LEFT DOUBLE QUOTATION MARK}": "``",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "''",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_STEM = "|".join([*_GREEK, *_GREEK_LETTERS])
# beta_hm, beta1 and βh; Sh and H1; anything_else
_SUBSCRIPTED = (
    re.compile(rf"({_STEM})_(\w+)|({_STEM})([0-9]+)|([{''.join(_GREEK_LETTERS)}])(\w+)"),
    re.compile(r"([A-Z])([a-z])|([A-Za-z])([0-9]+)"),
    re.compile(r"([^_]+)_(\w+)"),
)


def to_latex(scenario: Scenario) -> str:
    r"""A scenario's equations, R0 and parameters as a LaTeX document.

    Args:
        scenario: What to describe. The equations are at scale 1.

    Returns:
        The text of a whole document, in plain ASCII, that pdflatex compiles.

    Raises:
        InputError: If the scenario cannot be analysed, as when a rate is negative, or has places.

    Examples:
        >>> import leishsim as ls
        >>> r"\frac{d S_{h}}{dt}" in ls.to_latex(ls.load("village"))
        True
    """
    if scenario.places:
        cause = _(
            "LaTeX is written for one place. Export the model without [places] and [[links]]. "
            "The manual's Methods page has the terms that links add."
        )
        raise InputError(cause, "places")
    writer = _Writer(scenario)
    parts = [
        _PREAMBLE,
        rf"\section*{{{text(scenario.name)}}}",
        text(scenario.about),
        *writer.equations(),
        *writer.reproduction_number(analyze(scenario)),
        *writer.parameters(),
        r"\end{document}",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


class _Writer:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        own = [*scenario.parameters, *scenario.terms, *scenario.model.state_names]
        free = [name for name in reversed(TIME_NAMES) if name not in own]  # t, if it can be
        self.symbols = symbols_for([*own, *free[:1]])
        self.names = symbols(self.symbols)
        self.typeset = {symbol: self.names[name] for name, symbol in self.symbols.items()}
        self.meanings = {"pi": sympy.pi} | dict.fromkeys(free, self.symbols[free[0]]) | self.symbols

    def as_written(self, formula: Formula) -> Symbolic:
        """With its terms and pi by name."""
        return SYMBOLS.evaluate(Formula.parse(formula.text).tree, self.meanings)

    def equations(self) -> Iterator[str]:
        scenario = self.scenario
        yield _heading(_("Equations"))
        yield text(_("Time is in {units}.", units=time_unit_name(scenario.model.time_unit, 2)))
        if scenario.scale != 1:
            yield _prose(_SCALED, scale=_number(scenario.scale), r0="R_0")
        if names := ", ".join(campaign.name for campaign in scenario.campaigns):
            yield text(_(_CAMPAIGNS, names=names))
        for name, multipliers in scenario.seasons.items():
            factors = "$, $".join(map(_number, multipliers))
            yield _prose(_SEASONAL, name=self.names[name], factors=factors)
        for name, table in scenario.input_tables.items():
            first, last = (_number(table[at][0]) for at in (0, -1))
            yield _prose(
                _TABLE, name=self.names[name], rows=str(len(table)), first=first, last=last
            )
        if scenario.traits:
            yield text(_(_TRAITS, names=", ".join(scenario.traits.names)))
        slopes = dict.fromkeys(scenario.compartments, sympy.Integer(0))
        for t in scenario.model.transitions:
            flow = self.as_written(t.rate) * (self.symbols[t.source] if t.source else 1)
            for end, sign in ((t.source, -1), (t.target, 1)):
                if end:
                    slopes[end] += sign * flow
        rows = [
            rf"\frac{{d {self.names[name]}}}{{dt}} &= {self.broken(slope)}"
            for name, slope in slopes.items()
        ]
        rows += [
            f"{self.names[name]} &= {self.broken(self.as_written(formula))}"
            for name, formula in scenario.terms.items()
        ]
        rows += [
            f"{self.names[name]} &= {self.broken(SYMBOLS.evaluate(total, self.symbols))}"
            for name, total in scenario.model.totals.items()
        ]
        yield "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def reproduction_number(self, analysis: Analysis) -> Iterator[str]:
        yield _heading(_("The basic reproduction number"))
        derivation = analysis.derivation
        if analysis.periodic:
            yield f"$R_0 = {_number(analysis.periodic.r0)}$."
        elif analysis.r0 is not None:
            yield _prose(_RADIUS, r0=f"R_0 = {_number(analysis.r0)}", matrix="F V^{-1}")
            if derivation is None or derivation.r0 is None:
                yield text(_("It has no short formula in this model."))
            else:
                yield rf"\fitted{{R_0 = {self.formula(derivation.r0)}}}"
                sizes = [
                    f"{self.names[name]} = {_number(derivation.values[self.symbols[name]])}"
                    for name in self.scenario.model.state_names
                    if derivation.r0.has(self.symbols[name])
                ]
                if sizes:
                    yield _prose(_SIZES, sizes="$, $".join(sizes))
        yield from map(text, (*analysis.warnings, *analysis.notes))

    def parameters(self) -> Iterator[str]:
        scenario, rows = self.scenario, []
        for name, formula in scenario.parameter_formulas.items():
            value = _number(scenario.parameters[name])
            if Formula.parse(formula.text).names:
                value = f"{self.formula(self.as_written(formula))} = {value}"
            meaning = text(scenario.parameter_notes.get(name, ""))
            rows.append(f"${self.names[name]}$ & ${value}$ & {meaning} \\\\")
        if rows:
            yield _heading(_("Parameters"))
            yield "\n".join([r"\begin{longtable}{llp{0.55\linewidth}}", *rows, r"\end{longtable}"])

    def formula(self, expression: Symbolic) -> str:
        return str(
            sympy.latex(expression, symbol_names=self.typeset, mul_symbol=r"\,", ln_notation=True)
        )

    def broken(self, total: Symbolic) -> str:
        """A sum with its gains first, on as many lines as it needs."""
        terms = sorted(total.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
        written, used = "", 0
        for term in terms:
            size = 1 + sum(part.is_Atom for part in sympy.preorder_traversal(term))
            if used and used + size > _SYMBOLS_ON_A_LINE:
                written, used = written + " \\\\\n  &\\quad", 0
            shown = self.formula(term)
            written += f" {shown}" if not written or shown.startswith("-") else f" + {shown}"
            used += size
        return written.strip()


def _heading(title: str) -> str:
    return rf"\subsection*{{{text(title)}}}"


def _prose(template: str, **formulas: str) -> str:
    """A sentence with formulas in it. They go in last, so that only its words are escaped."""
    sentence = text(_(template, **{name: f"@{name}@" for name in formulas}))
    return re.sub(r"@(\w+)@", lambda match: f"${formulas[match[1]]}$", sentence)


def _number(value: float) -> str:
    digits, _mark, exponent = f"{value:.7g}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits


def text(written: str) -> str:
    """A character that plain LaTeX lacks is shown by its code point."""
    spaced = re.sub(r"\s+", " ", unicodedata.normalize("NFC", written)).strip()
    return "".join(map(_character, re.sub(r'(^|(?<=[ (]))"', "\u201c", spaced)))


def symbols(names: Collection[str]) -> dict[str, str]:
    """Each name for math mode. Those that would look alike, as Sh and S_h, are set as typed."""
    typeset = {name: _symbol(name) for name in names}
    uses = Counter(typeset.values())
    return {
        name: symbol if uses[symbol] == 1 else rf"\texttt{{{text(name)}}}"
        for name, symbol in typeset.items()
    }


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    if not (base.isascii() and base.isprintable() and set(marks) <= _ACCENTS.keys()):
        return f"{{[}}U+{ord(character):04X}{{]}}"
    for mark in marks:
        base = rf"\{_ACCENTS[mark]}{{{base}}}"
    return base


def _symbol(name: str) -> str:
    for pattern in _SUBSCRIPTED:
        if match := pattern.fullmatch(name):
            stem, subscript = filter(None, match.groups())
            if all(parts := subscript.split("_")):
                return f"{_word(stem)}_{{{','.join(map(_word, parts))}}}"
    return _word(name)


def _word(word: str) -> str:
    if greek := _GREEK.get(word) or _GREEK_LETTERS.get(word):
        return greek
    if re.fullmatch("[A-Za-z]|[0-9]+", word):
        return word
    return (
        rf"\mathit{{{word}}}" if word.isascii() and word.isalnum() else rf"\textit{{{text(word)}}}"
    )
