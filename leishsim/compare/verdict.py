"""The three-way verdict, and what every check reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar


class Verdict(StrEnum):
    """The outcome of an equivalence test, equal to its own name as a string.

    `AGREE` says that the whole confidence interval lies inside the tolerance, and `DIFFER` that it
    lies wholly outside. Failing to find a difference is only `INCONCLUSIVE`.

    Examples:
        >>> from leishsim import Verdict
        >>> Verdict.of_interval(-0.01, 0.02, 0.05), Verdict.of_interval(-0.01, 0.2, 0.05)
        ('agree', 'inconclusive')
    """

    AGREE = "agree"
    DIFFER = "differ"
    INCONCLUSIVE = "inconclusive"

    @classmethod
    def of_interval(cls, low: float, high: float, tolerance: float) -> "Verdict":
        """Judge a difference that should be zero.

        Args:
            low: The lower end of its confidence interval.
            high: The upper end.
            tolerance: The largest difference, in either direction, that counts as agreement.

        Returns:
            The verdict on that interval.
        """
        if low > tolerance or high < -tolerance:
            return cls.DIFFER
        return cls.AGREE if -tolerance <= low and high <= tolerance else cls.INCONCLUSIVE

    @classmethod
    def of_all(cls, verdicts: Iterable["Verdict"]) -> "Verdict":
        """Combine verdicts.

        Args:
            verdicts: One for each check.

        Returns:
            `DIFFER` if any is, `AGREE` if there are some and all are, and else `INCONCLUSIVE`.
        """
        found = set(verdicts)
        if cls.DIFFER in found:
            return cls.DIFFER
        return cls.AGREE if found == {cls.AGREE} else cls.INCONCLUSIVE

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check:
    """One check of a `Comparison`.

    Attributes:
        name: "trajectory", "equilibrium", "variance", "threshold", "engines", "rates",
            "equations" or "leap".
        claim: The statement that it tests.
        verdict: Whether the runs support that statement.
        finding: The evidence in words and, when inconclusive, what would settle it.

    Examples:
        >>> import leishsim as ls
        >>> check = ls.cross_check(ls.load("dye"), checks=["threshold"], seed=1)["threshold"]
        >>> check.verdict, check.evidence()["introductions"]
        ('agree', 10000)
    """

    name: ClassVar[str]
    claim: ClassVar[str]
    verdict: Verdict
    finding: str

    def evidence(self) -> dict[str, Any]:
        """The numbers behind the verdict.

        Returns:
            Plain data. Each kind of check has its own keys.
        """
        return {}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            One entry of `checks` in `leishsim compare --json`.
        """
        stated = {"name": self.name, "verdict": self.verdict, "finding": self.finding}
        return stated | self.evidence()

    def __repr__(self) -> str:
        return f"<{self.name}: {self.verdict}. {self.finding}>"


def percent(share: float) -> str:
    """To two figures, but never in exponent form."""
    value = 100 * share
    return f"{value:,.0f} %" if abs(value) >= 10 else f"{round(float(f'{value:.2g}'), 3):g} %"
