"""A scenario's equations, R0 and parameters as a LaTeX document."""

from collections.abc import Iterator

import sympy

from leishsim.analysis import Analysis, analyze
from leishsim.model.scenario import Scenario
from leishsim.ode.algebra import SYMBOLS, Symbolic, symbols_for
from leishsim.ode.symbolic import equations
from leishsim.report import latex_text
from leishsim.report.latex_text import text

_SYMBOLS_ON_A_LINE = 32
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


def to_latex(scenario: Scenario) -> str:
    r"""The text of a document that pdflatex compiles.

    >>> import leishsim as ls
    >>> r"\frac{d S_{h}}{dt}" in ls.to_latex(ls.load("village"))
    True
    """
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
        self.symbols = symbols_for([*scenario.parameters, *scenario.model.state_names])
        self.names = latex_text.symbols(self.symbols)
        self.typeset = {symbol: self.names[name] for name, symbol in self.symbols.items()}

    def equations(self) -> Iterator[str]:
        scenario = self.scenario
        yield r"\subsection*{Equations}"
        yield f"Time is in {scenario.model.time_unit}s."
        if scenario.scale != 1:
            yield (
                "These equations and sizes are at scale 1. At this scenario's scale every count is "
                f"${_number(scenario.scale)}$ times as large, and $R_0$ is the same."
            )
        if scenario.campaigns:
            left_out = ", ".join(text(campaign.name) for campaign in scenario.campaigns)
            yield f"The equations hold between campaigns, which are not shown: {left_out}."
        for name, multipliers in scenario.seasons.items():
            yield (
                f"${self.names[name]}$ is seasonal. From January on, its value below is multiplied "
                f"by {', '.join(f'${_number(x)}$' for x in multipliers)}."
            )
        if scenario.traits:
            left_out = ", ".join(map(text, scenario.traits.names))
            yield f"The equations leave out the individuals' traits: {left_out}."
        rows = [
            rf"\frac{{d {self.names[name]}}}{{dt}} &= {self.broken(slope)}"
            for name, slope in equations(scenario).items()
        ]
        rows += [
            f"{self.names[name]} &= {self.broken(SYMBOLS.evaluate(total, self.symbols))}"
            for name, total in scenario.model.totals.items()
        ]
        yield "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def reproduction_number(self, analysis: Analysis) -> Iterator[str]:
        yield r"\subsection*{The basic reproduction number}"
        derivation = analysis.derivation
        if analysis.periodic:
            yield f"$R_0 = {_number(analysis.periodic.r0)}$."
        elif analysis.r0 is not None:
            yield (
                f"$R_0 = {_number(analysis.r0)}$ is the spectral radius of the next-generation "
                "matrix $F V^{-1}$."
            )
            if derivation is None or derivation.r0 is None:
                yield "It has no short formula in this model."
            else:
                yield rf"\fitted{{R_0 = {self.formula(derivation.r0)}}}"
                sizes = [
                    f"${self.names[name]} = {_number(derivation.values[self.symbols[name]])}$"
                    for name in self.scenario.model.state_names
                    if derivation.r0.has(self.symbols[name])
                ]
                if sizes:
                    yield f"Sizes are those of the disease-free state: {', '.join(sizes)}."
        yield from map(text, (*analysis.warnings, *analysis.notes))

    def parameters(self) -> Iterator[str]:
        scenario, rows = self.scenario, []
        for name, formula in scenario.parameter_formulas.items():
            value = _number(scenario.parameters[name])
            if formula.names:
                value = f"{self.formula(SYMBOLS.evaluate(formula.tree, self.symbols))} = {value}"
            meaning = text(scenario.parameter_notes.get(name, ""))
            rows.append(f"${self.names[name]}$ & ${value}$ & {meaning} \\\\")
        if rows:
            yield r"\subsection*{Parameters}"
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


def _number(value: float) -> str:
    digits, _, exponent = f"{value:.7g}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits
