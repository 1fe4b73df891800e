"""Campaigns: things done to a population at a set time, or when a condition first holds."""

import math
from dataclasses import dataclass, field

from leishsim.messages import _
from leishsim.model.errors import InputError, located
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Change


@dataclass(frozen=True, kw_only=True)
class Move(Change):
    """Moves each individual with probability `fraction`, or at most `count` of them."""

    fraction: Formula | None = None
    count: Formula | None = None


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """Makes its `moves` one after another, then gives parameters their new `settings`.

    It fires at each time in `at`, and again after each `every` up to `until`; or else at the
    first instant `when` holds, and with `repeat` each time that it turns true again. It acts
    in each of `places`, or in all if none is named, and watches `when` in each by itself.
    """

    name: str
    at: tuple[float, ...] = ()
    every: float | None = None
    until: float | None = None
    when: Formula | None = None
    repeat: bool = False
    moves: tuple[Move, ...] = ()
    settings: FrozenDict[Formula] = field(default_factory=FrozenDict)
    places: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        with located(key=self.key):
            self._check_times()
            self._check_effects()

    @property
    def key(self) -> str:
        return _("campaign '{name}'", name=self.name)

    @property
    def formulas(self) -> list[Formula]:
        """Its `amounts` and its condition."""
        return [*self.amounts, *filter(None, [self.when])]

    @property
    def amounts(self) -> list[Formula]:
        """Its formulas over parameters alone."""
        sizes = [size for move in self.moves for size in (move.fraction, move.count) if size]
        return [*sizes, *self.settings.values()]

    def _check_times(self) -> None:
        if self.when is not None and (self.at or self.every or self.until is not None):
            raise InputError(
                _("`when` fires by itself. Leave out `at`, `every` and `until`, or `when`.")
            )
        if self.repeat and self.when is None:
            raise InputError(_("`repeat` goes with `when`. To repeat at set times, use `every`."))
        if self.when is None and not self.at:
            cause = _('say when it first fires, with `at = <time>` or `when = "<condition>"`.')
            raise InputError(cause)
        if not all(0 <= time < math.inf for time in self.at):
            raise InputError(_("`at` cannot be negative."))
        if len(set(self.at)) < len(self.at):
            raise InputError(_("`at` lists a time twice."))
        if self.every is not None and not self.every > 0:
            raise InputError(_("`every` must be above 0."))
        if self.until is not None and self.every is None:
            cause = _(
                "`until` ends the repeats of `every`. To undo a `set`, add a campaign that sets "
                "it back."
            )
            raise InputError(cause)
        if self.until is not None and self.until < min(self.at):
            raise InputError(_("`until` comes before `at`, so it would never fire."))

    def _check_effects(self) -> None:
        if not (self.moves or self.settings):
            raise InputError(_("it does nothing. Give it a `move` or a `set`."))
        for move in self.moves:
            if (move.fraction is None) == (move.count is None):
                raise InputError(_("each move needs either a `fraction` or a `count`."))
            if move.source is None and move.count is None:
                cause = _("a move with no `from` brings in new individuals, so it needs a `count`.")
                raise InputError(cause)
