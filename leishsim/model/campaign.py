"""Campaigns: things done to a population at a set time, or when a condition first holds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from leishsim.model.errors import InputError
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

    It fires at each time in `at`, and again after each `every` up to `until`; or else once, at the
    first instant `when` holds.
    """

    name: str
    at: tuple[float, ...] = ()
    every: float | None = None
    until: float | None = None
    when: Formula | None = None
    moves: tuple[Move, ...] = ()
    settings: FrozenDict[Formula] = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        for broken, cause in self._rules():
            if broken:
                raise InputError(cause, self.key)

    @property
    def key(self) -> str:
        return f"campaign '{self.name}'"

    @property
    def amounts(self) -> list[Formula]:
        """Its formulas over parameters alone."""
        sizes = [size for move in self.moves for size in (move.fraction, move.count) if size]
        return [*sizes, *self.settings.values()]

    def _rules(self) -> Iterator[tuple[bool, str]]:
        yield (
            self.when is not None and bool(self.at or self.every or self.until is not None),
            "`when` fires once, by itself. Leave out `at`, `every` and `until`, or `when`.",
        )
        yield (
            self.when is None and not self.at,
            'say when it first fires, with `at = <time>` or `when = "<condition>"`.',
        )
        yield not all(0 <= time < math.inf for time in self.at), "`at` cannot be negative."
        yield len(set(self.at)) < len(self.at), "`at` lists a time twice."
        yield self.every is not None and not self.every > 0, "`every` must be above 0."
        yield (
            self.until is not None and self.every is None,
            "`until` ends the repeats of `every`. To undo a `set`, add a campaign that sets "
            "it back.",
        )
        yield (
            self.until is not None and self.until < min(self.at),
            "`until` comes before `at`, so it would never fire.",
        )
        yield not (self.moves or self.settings), "it does nothing. Give it a `move` or a `set`."
        for move in self.moves:
            yield (
                (move.fraction is None) == (move.count is None),
                "each move needs either a `fraction` or a `count`.",
            )
            yield (
                move.source is None and move.count is None,
                "a move with no `from` brings in new individuals, so it needs a `count`.",
            )
