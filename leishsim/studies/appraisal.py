"""From each run's cases and quantities to costs, the cost of a case averted, and the best choice.

Runs of one number are paired: they share a seed, any draw of a fit, and the drawn prices.
"""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from leishsim.messages import _, any_of
from leishsim.messages.costs import CostsMessage
from leishsim.model.costs import CASE, UnitCost
from leishsim.model.frozen import Floats
from leishsim.statistics import CONFIDENCE, Estimate, proportion
from leishsim.studies.accounts import DISCOUNTED, USED, Accounts

_DRAWS = 20_000
_TIE = 1e-7  # relative, and above the ODE solver's error
Runs = Mapping[str, Mapping[str, Floats]]
Verdict = Literal["averts at a cost", "averts and saves", "averts none", "saves but averts none"]


@dataclass(frozen=True)
class Line:
    """One item of a programme. `quantity` is a mean, and only `cost` is discounted."""

    item: str
    unit: str
    quantity: float
    unit_cost: UnitCost
    cost: float


@dataclass(frozen=True)
class ProgrammeCosts:
    """All is discounted, and each value is a mean at the stated prices.

    Attributes:
        cost: Of everything but the cases.
        added_cost: That, less the baseline's.
        averted: The baseline's cases less its own.
        cost_per_case_averted: The ratio of the last two, if both are above zero. Its upper limit is
            infinite if the programme may avert none, and its lower limit 0 if it may cost nothing.
        verdict: The signs of those two. None for the baseline.
        total_cost: With the cases, if they have a cost.
        added_total_cost: That, less the baseline's.
    """

    cost: Estimate
    added_cost: Estimate
    averted: Estimate
    cost_per_case_averted: Estimate | None
    verdict: Verdict | None
    total_cost: Estimate | None
    added_total_cost: Estimate | None
    lines: list[Line]


@dataclass(frozen=True)
class Best:
    """By programme, the share of runs in which it has the least `by`. A tie is shared equally.

    Each interval is the error of simulating.
    """

    by: Literal["total cost", "cases"]
    probability: dict[str, Estimate]


@dataclass(frozen=True)
class Appraisal:
    """`programmes` starts with the baseline, and leaves out those that are `unpriced`."""

    currency: str
    discount_rate: float
    programmes: dict[str, ProgrammeCosts]
    unpriced: dict[str, list[str]]
    notes: tuple[str, ...]

    @property
    def has_ranges(self) -> bool:
        return any(line.unit_cost.range for x in self.programmes.values() for line in x.lines)

    def money(self, x: Estimate) -> str:
        return f"{self.currency} {amounts(x)}".strip()

    def findings(self, host: str, ranked: Sequence[str]) -> Iterator[str]:
        found = {name: x for name, x in self.programmes.items() if name in ranked}
        for name, each in found.items():
            if each.verdict == "averts and saves" and each.averted.low > 0 > each.added_cost.high:
                yield CostsMessage.dominant(name=name)
        ratios = {n: x.cost_per_case_averted for n, x in found.items() if x.cost_per_case_averted}
        if ratios:
            name = min(ratios, key=lambda name: ratios[name].value)
            message = CostsMessage.cheapest if len(ratios) > 1 else CostsMessage.only_ratio
            yield message(name=name, host=host, cost=self.money(ratios[name]))
            yield from _rivals(name, ratios)
        totals = {name: x.total_cost for name, x in found.items() if x.total_cost}
        if len(totals) == len(ranked) > 1:
            name = min(totals, key=lambda name: totals[name].value)
            yield CostsMessage.lowest_total(name=name, cost=self.money(totals[name]))
            added = {n: x.added_total_cost for n, x in found.items() if x.added_total_cost}
            yield from _rivals(name, added)

    def to_frame(self) -> pd.DataFrame:
        rows = (
            (name, outcome, x.value, x.low, x.high)
            for name, each in self.programmes.items()
            for outcome, x in vars(each).items()
            if isinstance(x, Estimate)
        )
        table = pd.DataFrame(rows, columns=["programme", "outcome", "value", "low", "high"])
        return table.assign(currency=table["outcome"].map(lambda x: self.currency * ("cost" in x)))

    def lines_frame(self) -> pd.DataFrame:
        rows = (
            (name, x.item, x.unit, x.quantity, x.unit_cost.value, *x.unit_cost.ends, x.cost)
            for name, each in self.programmes.items()
            for x in each.lines
        )
        columns = ["programme", "item", "unit", "quantity", "unit_cost", "low", "high", "cost"]
        return pd.DataFrame(rows, columns=columns).assign(currency=self.currency)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "notes"}


def _rivals(lowest: str, costs: dict[str, Estimate]) -> Iterator[str]:
    if close := [n for n, x in costs.items() if n != lowest and x.low <= costs[lowest].high]:
        yield CostsMessage.rivals(names=any_of(close))


def amount(x: float) -> str:
    """Never with an exponent, which no budget has."""
    if math.isinf(x):
        return str(_("no limit"))
    return (
        f"{x:,.0f}" if abs(x) >= 100 else np.format_float_positional(x + 0.0, 3, False, False, "-")
    )


def amounts(x: Estimate) -> str:
    value, low, high = map(amount, (x.value, x.low, x.high))
    return (
        value
        if low == high
        else str(_("{value} ({low} to {high})", value=value, low=low, high=high))
    )


def appraised(
    accounts: Accounts, runs: Runs, seed: int | None, *, is_of_runs: bool = False
) -> Appraisal:
    """Intervals are of the means, or with `is_of_runs` hold 95 % of the runs. Both draw the prices.

    `seed` is None if the runs are deterministic.
    """
    priced = [name for name in runs if name not in accounts.unpriced]
    keys = [(n, item) for n in priced for item in dict.fromkeys([CASE, *accounts.prices[n]])]
    table = np.column_stack([runs[name][DISCOUNTED + item] for name, item in keys])
    drawn = _repeated(table) if is_of_runs or seed is None else _possible_means(table, seed)
    # Row 0 is the estimate, and the others are its draws.
    quantities = dict(zip(keys, np.vstack([table.mean(axis=0), drawn]).T, strict=True))

    def spent(name: str, *, on_cases: bool) -> Floats:
        parts = (
            quantities[name, item] * np.append(x.value, _prices(item, x, len(drawn), seed))
            for item, x in accounts.prices[name].items()
            if (item == CASE) == on_cases
        )
        return sum(parts, np.zeros(len(drawn) + 1))

    first, found = priced[0], {}
    costs = {name: spent(name, on_cases=False) for name in priced}
    totals = {name: costs[name] + spent(name, on_cases=True) for name in priced}
    for name in priced:
        added = _difference(costs[name], costs[first])
        averted = _difference(quantities[first, CASE], quantities[name, CASE])
        verdict = None if name == first else _verdict(added[0], averted[0])
        ratios = np.divide(added, averted, out=np.full(len(added), math.inf), where=averted > 0)
        has_total, is_rough = CASE in accounts.prices[name], seed is not None and len(table) < 2
        lines = [
            Line(
                item,
                accounts.unit(name, item),
                float(runs[name][USED + item].mean()),
                price,
                float(quantities[name, item][0] * price.value),
            )
            for item, price in accounts.prices[name].items()
        ]

        def estimate(
            values: Floats, least: float = -math.inf, *, is_rough: bool = is_rough
        ) -> Estimate:
            risk = (1 - CONFIDENCE) / 2
            low, high = np.quantile(values[1:], [risk, 1 - risk], method="inverted_cdf")
            low, high = (-math.inf, math.inf) if is_rough else (low, high)
            return Estimate(float(values[0]), float(max(low, least)), float(high))

        found[name] = ProgrammeCosts(
            cost=estimate(costs[name], 0),
            added_cost=estimate(added),
            averted=estimate(averted),
            cost_per_case_averted=estimate(ratios, 0) if verdict == "averts at a cost" else None,
            verdict=verdict,
            total_cost=estimate(totals[name], 0) if has_total else None,
            added_total_cost=estimate(_difference(totals[name], totals[first]))
            if has_total
            else None,
            lines=lines,
        )
    rate = accounts.meter.discount_rate
    return Appraisal(accounts.currency, rate, found, accounts.unpriced, accounts.notes)


def best_of(runs: Runs, host: str, accounts: Accounts | None, seed: int | None) -> Best | None:
    """By total cost if a case and every programme have one. None if nothing is uncertain."""
    count, names = len(next(iter(runs.values()))[f"cases_{host}"]), list(runs)
    by: Literal["total cost", "cases"] = "cases"
    scores = np.column_stack([runs[name][f"cases_{host}"] for name in names])
    is_uncertain = seed is not None
    if (
        accounts
        and CASE in accounts.prices[names[0]]
        and accounts.unpriced.keys().isdisjoint(names)
    ):
        by, scores = "total cost", np.zeros_like(_repeated(scores))
        for column, name in zip(scores.T, names, strict=True):
            for item, price in accounts.prices[name].items():
                used = _repeated(runs[name][DISCOUNTED + item])
                column += used * _prices(item, price, len(used), seed)
                is_uncertain |= price.range is not None
    if not is_uncertain or len(names) < 2:
        return None
    is_least = np.isclose(scores, scores.min(axis=1, keepdims=True), _TIE, 0)
    shares = (is_least / is_least.sum(axis=1, keepdims=True)).mean(axis=0)
    trials = len(scores) if seed is None else count
    found = (proportion(min(share * trials, trials), trials) for share in shares.tolist())
    return Best(by, dict(zip(names, found, strict=True)))


def _verdict(added: float, averted: float) -> Verdict:
    if averted > 0:
        return "averts at a cost" if added >= 0 else "averts and saves"
    return "averts none" if added >= 0 else "saves but averts none"


def _difference(first: Floats, second: Floats) -> Floats:
    """Numerical error must not decide a sign."""
    return np.where(np.isclose(first, second, _TIE, 0), 0.0, first - second)


def _repeated(runs: Floats) -> Floats:
    """So that each run meets many prices."""
    return np.repeat(runs, math.ceil(_DRAWS / len(runs)), axis=0)


def _possible_means(table: Floats, seed: int) -> Floats:
    """From the multivariate t, so that a sum has Student's interval and a ratio Fieller's."""
    count, mean, generator = len(table), table.mean(axis=0), np.random.default_rng([seed, 1])
    freedom = max(count - 1, 1)
    _left, sizes, directions = np.linalg.svd(table - mean, full_matrices=False)
    errors = generator.standard_normal((_DRAWS, len(sizes))) * sizes @ directions
    return np.asarray(mean + errors / np.sqrt(count * generator.chisquare(freedom, (_DRAWS, 1))))


def _prices(item: str, price: UnitCost, count: int, seed: int | None) -> Floats:
    """Uniform over its range. An item is dear in the same draws under every programme."""
    low, high = price.ends
    ranks = np.random.default_rng([seed or 0, zlib.crc32(item.encode()), 1]).permutation(count)
    return np.asarray(low + (high - low) * (ranks + 0.5) / count)
