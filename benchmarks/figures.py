"""Measured figures, their targets, and the table that shows them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Figure:
    """`values` holds one for each round. Their median is judged."""

    name: str
    values: ArrayLike
    unit: str = ""
    at_least: float | None = None
    under: float | None = None

    def cells(self, judged: bool) -> list[str]:
        values = np.atleast_1d(np.asarray(self.values, float))
        median, target, met = float(np.median(values)), "", False
        if self.at_least is not None:
            target, met = f"at least {self.at_least:g} {self.unit}", median >= self.at_least
        if self.under is not None:
            target, met = f"under {self.under:g} {self.unit}", median < self.under
        spread = f"{_number(values.min())} to {_number(values.max())}" if len(values) > 1 else ""
        verdict = ("yes" if met else "**no**") if target and judged else ""
        return [self.name, f"{_number(median)} {self.unit}", spread, target, verdict]


def as_markdown(figures: Sequence[Figure], *, judged: bool) -> str:
    header = ["figure", "median", "over the rounds", "target", "met"]
    rows = [header, ["---"] * len(header), *(figure.cells(judged) for figure in figures)]
    return "\n".join(f"| {' | '.join(cell.strip() for cell in row)} |" for row in rows)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
