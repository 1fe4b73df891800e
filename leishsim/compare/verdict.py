"""The three-way verdict, and what every check reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar


class Verdict(StrEnum):
    """`agree` claims equivalence. Failing to find a difference is only `inconclusive`."""

    AGREE = "agree"
    DIFFER = "differ"
    INCONCLUSIVE = "inconclusive"

    @classmethod
    def of_interval(cls, low: float, high: float, tolerance: float) -> "Verdict":
        """For an interval on a difference that should be zero."""
        if low > tolerance or high < -tolerance:
            return cls.DIFFER
        return cls.AGREE if -tolerance <= low and high <= tolerance else cls.INCONCLUSIVE

    @classmethod
    def of_all(cls, verdicts: Iterable["Verdict"]) -> "Verdict":
        found = set(verdicts)
        if cls.DIFFER in found:
            return cls.DIFFER
        return cls.AGREE if found == {cls.AGREE} else cls.INCONCLUSIVE

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check:
    """`finding` gives the evidence in words and, when inconclusive, what would settle it."""

    name: ClassVar[str]
    claim: ClassVar[str]
    verdict: Verdict
    finding: str

    def evidence(self) -> dict[str, Any]:
        return {}

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "verdict": self.verdict,
            "finding": self.finding,
        } | self.evidence()

    def __repr__(self) -> str:
        return f"<{self.name}: {self.verdict}. {self.finding}>"


def percent(share: float) -> str:
    """To two figures, but never in exponent form."""
    value = 100 * share
    return f"{value:,.0f} %" if abs(value) >= 10 else f"{round(float(f'{value:.2g}'), 3):g} %"
