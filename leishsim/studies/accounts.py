"""What each programme pays for, at what price, and how much of it each run uses."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np

from leishsim.engine.job import Batch, Job
from leishsim.messages import _, listed
from leishsim.messages.costs import CostsMessage
from leishsim.model.controls.reach import killings_of, reaches_of
from leishsim.model.controls.transfer import added_controls, origin_of
from leishsim.model.costs import CASE, FIXED, Costs, UnitCost
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration, plain_number
from leishsim.studies.differences import differences

Value = TypeVar("Value")
Written: TypeAlias = float | str | Sequence[float]
USED, DISCOUNTED = "used: ", "discounted: "
_JUST_BEFORE = 1 - 1e-9


@dataclass(frozen=True)
class Meter:
    """Counts the `items` in each run. A year runs from its first instant to just before the next.

    So a round on an anniversary belongs to the new year, and one at the very end is not paid for.
    """

    items: tuple[str, ...]
    host: str
    discount_rate: float

    def times(self, until: float, unit: str) -> list[float]:
        """The outputs that a run must have."""
        year = duration("1 year", unit)
        years = range(1, math.ceil(until / year * _JUST_BEFORE)) if self.discount_rate else ()
        return [time * _JUST_BEFORE for time in (*(n * year for n in years), until)]

    def __call__(self, job: Job, batch: Batch) -> dict[str, Floats]:
        scenario = job.scenario
        wanted = self.times(scenario.until, scenario.model.time_unit)
        rows = [np.abs(np.subtract(scenario.times, time)).argmin() for time in wanted]
        return self.read(job, batch.records[:, rows])

    def read(self, job: Job, records: Floats) -> dict[str, Floats]:
        """`records` are by run, and by each of the `times`."""
        scenario, keys, years = job.scenario, job.tallies.keys, records.shape[1]
        by_year = np.diff(records[:, :, len(scenario.compartments) :], axis=1, prepend=0)
        weights, events = (
            (1 + self.discount_rate) ** -np.arange(years, dtype=float),
            _events(scenario),
        )
        found: dict[str, Floats] = {}
        for item in self.items:
            chosen = [
                key.infects == self.host if item == CASE else key.name in events.get(item, ())
                for key in keys
            ]
            used = by_year[:, :, np.flatnonzero(chosen)].sum(axis=2)
            if item == FIXED:
                used = np.tile(np.eye(1, years), (len(used), 1))
            found |= {USED + item: used.sum(axis=1), DISCOUNTED + item: used @ weights}
        return found


@dataclass(frozen=True)
class Accounts:
    """`prices` is by programme and item, and has only what that programme uses.

    `unpriced` says, for each programme whose cost cannot be known, what has no price.
    """

    scenarios: dict[str, Scenario]
    prices: dict[str, dict[str, UnitCost]]
    currency: str
    meter: Meter
    unpriced: dict[str, list[str]]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        scenarios: dict[str, Scenario],
        host: str,
        cost: Mapping[str, Written] | None = None,
        currency: str | None = None,
        discount_rate: float | None = None,
    ) -> "Accounts | None":
        """None if nothing has a cost. The last three arguments override the files."""
        given = Costs(_given(cost or {}, scenarios), currency, discount_rate)
        stated = [scenario.costs for scenario in scenarios.values()]
        if not any(each.unit_costs for each in (given, *stated)):
            if discount_rate or currency:
                cause = _("nothing has a cost. Give one with `--cost`, or under [costs].")
                raise InputError(cause, "--discount-rate" if discount_rate else "--currency")
            return None
        in_files = _agreed((x.currency for x in stated), "currency", CostsMessage.one_currency())
        if discount_rate is None:
            rates = (x.discount_rate for x in stated)
            discount_rate = _agreed(rates, "discount_rate", CostsMessage.one_rate())
        prices = {name: _prices(name, scenarios, given.unit_costs) for name in scenarios}
        items = tuple(dict.fromkeys([CASE, *(item for own in prices.values() for item in own)]))
        (first, baseline), *others = scenarios.items()
        unpriced = {
            name: found
            for name, programme in others
            if (found := list(_unpriced(baseline, programme, prices[first], prices[name])))
        }
        unused = {item for each in stated for item in each.unit_costs}.difference(items)
        free = [name for name in reaches_of(baseline) if not _is_priced(name, prices[first])]
        is_relabelled = currency and in_files and currency != in_files
        notes = [
            *(CostsMessage.unpriced(name=n, items=listed(x)) for n, x in unpriced.items()),
            CostsMessage.unused(items=listed(sorted(unused))) if unused else "",
            CostsMessage.free_baseline(items=listed(free)) if free else "",
            CostsMessage.relabelled(old=in_files, new=currency) if is_relabelled else "",
        ]
        meter = Meter(items, host, discount_rate or 0.0)
        label = currency or in_files or ""
        return cls(scenarios, prices, label, meter, unpriced, tuple(filter(None, notes)))

    def counting(self, name: str) -> Scenario:
        """The programme, with the events that count those whom its priced controls reach."""
        scenario = stated = self.scenarios[name]
        controls = origin_of(stated, next(iter(self.scenarios.values()))).controls
        for control, reach in reaches_of(stated).items():
            if control in self.prices[name]:
                scenario = reach.counted(scenario, controls.get(control))
        return scenario

    def timed(self, scenario: Scenario) -> Scenario:
        """With the outputs that the `meter` needs."""
        times = {*scenario.times, *self.meter.times(scenario.until, scenario.model.time_unit)}
        return replace(scenario, every=None, output_times=tuple(sorted(times)))

    def unit(self, name: str, item: str) -> str:
        """What one of the item is, in that programme."""
        scenario = self.scenarios[name]
        if item in (CASE, FIXED):
            return _("{host} case", host=self.meter.host) if item == CASE else _("once")
        if reach := reaches_of(scenario).get(item):
            controls = origin_of(scenario, next(iter(self.scenarios.values()))).controls
            return reach.unit(scenario, controls.get(item))
        return _("event")


def _events(scenario: Scenario) -> dict[str, tuple[str, ...]]:
    """For each item that the scenario could pay for, the events that it stands for."""
    found: dict[str, tuple[str, ...]] = {name: (name,) for name in scenario.event_names}
    # A resumed scenario has lost the rounds that are past, and may have only the killings left.
    for name in {event.rpartition(": ")[0] for event in found}:
        if not found.keys().isdisjoint(killings_of(name)):
            found[f"{name}: killed"] = killings_of(name)
    found |= {name: reach.events for name, reach in reaches_of(scenario).items()}
    return {CASE: (), FIXED: ()} | found


def _given(costs: Mapping[str, Written], scenarios: dict[str, Scenario]) -> FrozenDict[UnitCost]:
    items = {name: _events(scenario) for name, scenario in scenarios.items()}
    anywhere = dict.fromkeys(item for own in items.values() for item in own)
    found = {}
    for key, written in costs.items():
        with located(key=f"--cost {key}"):
            name = next((x for x in sorted(scenarios)[::-1] if key.startswith(f"{x}.")), None)
            item = key if name is None else key.removeprefix(f"{name}.")
            require_known(item, anywhere if name is None else items[name], _("item"))
            if name and item == CASE:
                raise InputError(CostsMessage.one_case())
            parts = written.split(":") if isinstance(written, str) else np.ravel(written).tolist()
            if not 1 <= len(parts) <= 3:
                raise InputError(_("expected VALUE, LOW:HIGH or LOW:VALUE:HIGH."))
            low, *_middle, high = numbers = list(
                map(plain_number, parts * (2 if len(parts) == 1 else 1))
            )
            ends = None if len(parts) == 1 else (low, high)
            found[key] = UnitCost(numbers[1] if len(parts) == 3 else (low + high) / 2, ends)
    return FrozenDict(found)


def _agreed(values: Iterable[Value | None], key: str, cause: str) -> Value | None:
    if len(stated := {value for value in values if value is not None}) > 1:
        raise InputError(cause, f"costs.{key}")
    return next(iter(stated), None)


def _prices(
    name: str, scenarios: dict[str, Scenario], given: Mapping[str, UnitCost]
) -> dict[str, UnitCost]:
    """An item that its own file leaves out costs what it does in the other files."""
    scenario, baseline, found = scenarios[name], next(iter(scenarios.values())), {}
    own = baseline.costs.unit_costs | scenario.costs.unit_costs
    for item in _events(scenario):
        price = given.get(f"{name}.{item}") or given.get(item)
        if price is None and item != CASE:
            price = own.get(item)
        if price is None and item != FIXED:
            cause = CostsMessage.one_case() if item == CASE else CostsMessage.which(name=name)
            price = _agreed((x.costs.unit_costs.get(item) for x in scenarios.values()), item, cause)
        if price:
            found[item] = price
    return found


def _is_priced(control: str, prices: Mapping[str, UnitCost]) -> bool:
    return any(item == control or item.startswith(f"{control}: ") for item in prices)


def _unpriced(
    baseline: Scenario,
    programme: Scenario,
    usual: Mapping[str, UnitCost],
    prices: Mapping[str, UnitCost],
) -> Iterator[str]:
    """What would otherwise seem free. A fixed cost of its own pays for what has no unit."""
    if prices.get(FIXED) != usual.get(FIXED):
        return
    controls, campaigns = added_controls(baseline, programme)
    yield from (x.name for x in controls if not _is_priced(x.name, prices))
    yield from (x.name for x in campaigns if all(move.name not in prices for move in x.moves))
    is_paid = tuple(f"{name}_" for name in reaches_of(baseline) if _is_priced(name, usual))
    for each in differences(baseline, programme):
        is_of_a_control = f"{each.name}_".startswith(is_paid) and each.kind in (
            "parameter",
            "control",
        )
        if each.affects_outcomes and not is_of_a_control:
            yield each.label
