"""The prices that a user states. No engine reads them."""

import math
from dataclasses import dataclass, field

from leishsim.messages import _
from leishsim.model.errors import InputError
from leishsim.model.frozen import FrozenDict

CASE, FIXED = "case", "fixed"


@dataclass(frozen=True)
class UnitCost:
    """`range` holds the lowest and highest plausible values."""

    value: float
    range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        low, high = self.ends
        if not all(0 <= x < math.inf for x in (low, self.value, high)):
            raise InputError(_("a cost must be a finite number from 0 up."))
        if self.range and not (low <= self.value <= high and low < high):
            raise InputError(_("its range must go from low to high, and hold its value."))

    @property
    def ends(self) -> tuple[float, float]:
        return self.range or (self.value, self.value)


@dataclass(frozen=True)
class Costs:
    """False when nothing is stated.

    Attributes:
        unit_costs: By item: a control's name, an event's name, "case", or "fixed" for a sum that
            is paid once at the start.
        currency: Free text.
        discount_rate: For a year.
    """

    unit_costs: FrozenDict[UnitCost] = field(default_factory=FrozenDict)
    currency: str | None = None
    discount_rate: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= (self.discount_rate or 0) < 1:
            cause = _("write it as a share for one year, from 0 to below 1: 5 % is 0.05.")
            raise InputError(cause, "discount_rate")

    def __bool__(self) -> bool:
        return self != Costs()

    def updated(self, new: "Costs") -> "Costs":
        """Prices in one currency are never relabelled with another."""
        is_foreign = self.currency and new.currency and self.currency != new.currency
        if is_foreign and self.unit_costs.keys() - new.unit_costs.keys():
            cause = _(
                "some costs are in {one} and others in {other}. Use one currency.",
                one=self.currency,
                other=new.currency,
            )
            raise InputError(cause, "costs")
        return Costs(
            self.unit_costs | new.unit_costs,
            new.currency or self.currency,
            self.discount_rate if new.discount_rate is None else new.discount_rate,
        )
