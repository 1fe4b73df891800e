"""Writes the functions that are particular to a local model. Each works on one place's rows.

Those are the rows of `layout`, and then the blocks of `PlaceLayout`. A replicate has one more set
for the whole, which holds its clock and generator, and the totals that a condition may need.

A contact is a candidate in the place b whose hazard it is. Each place a has a fixed *size*, and its
*load* is its share away times its number exposed, over that size. The *cap* of b is at or above the
load of every place that b exposes, so candidates come at the hazard times the cap times the sum of
weights[a, b] size[a]. One falls on a in proportion to that term, and is kept with probability load
over cap. No place is touched by a change in another, until a load passes its *allowance*, which is
the least cap of the places that expose it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

from llvmlite import ir

from leishsim.engine.job import Job
from leishsim.engine.lanes import Lanes, reals, where
from leishsim.engine.machine_code import MachineCode
from leishsim.model.formula import formula_of
from leishsim.ssa import kernel
from leishsim.ssa import layout as row
from leishsim.ssa.choices import FAN
from leishsim.ssa.kernel import Rows
from leishsim.ssa.specification import Channel, KernelSpecification, plus_rate

# A place has no clock or generator, so those rows have other uses.
PACE = row.WAIT  # the rate of its candidates
CEILING = row.PICK  # its weight in the tree, which is at or a little above its pace

SPARE = row.HORIZON  # takes the change of an end or a tally that an event does not have
INFECTED_PLACES = row.STATUS  # of the whole

# Within the block of an exposure. `CATCHMENT` is the sum of weights times sizes.
CAP, CATCHMENT, PER_SIZE, LOAD, ALLOWANCE, MISSES = range(6)
EXPOSURE_ROWS = 6
_RATES_IN_A_CHAIN = 4


class PlaceLayout(NamedTuple):
    """The first row of each further block, and the number of rows in all.

    `starts` has the sum of the bounds before each channel, and `timed` each one's rate just now.
    """

    exposures: int
    null_rates: int
    starts: int
    timed: int
    rows: int


class Addresses(NamedTuple):
    """`refresh` is for new inputs and `update` for new counts. The last two are for the whole."""

    refresh: int
    update: int
    at_time: int
    watch: int
    draw: int


@dataclass(frozen=True)
class LinkedSpecification:
    """It depends on neither the places nor the weights.

    The last channels of `local` are the exposures, whose rates are hazards. `shares` has the
    position of each one's share among the network's rates.
    """

    local: KernelSpecification
    shares: tuple[int, ...]

    @classmethod
    def of(cls, job: Job) -> "LinkedSpecification":
        linked = job.scenario.metapopulation
        model, exposures = linked.local.model, linked.exposures
        changes = [model.transitions[each.transition] for each in exposures]
        hazards = tuple(
            replace(change, rate=formula_of(part))
            for change, each in zip(changes, exposures, strict=True)
            for part in (each.hazard, each.share)
        )
        local = KernelSpecification.of(job, hazards)
        positions = range(len(model.transitions), len(local.network.rates), 2)
        contacts = (
            Channel(
                position,
                model.index.get(change.source or ""),
                model.index.get(change.target or ""),
                job.tallies.position(change.signature),
            )
            for position, change in zip(positions, changes, strict=True)
        )
        channels = (*local.channels, *contacts)
        return cls(replace(local, channels=channels), tuple(at + 1 for at in positions))

    @property
    def blocks(self) -> list[int | None]:
        """For each channel, the first row of its block if it is an exposure."""
        own = range(self.layout.exposures, self.layout.null_rates, EXPOSURE_ROWS)
        return [*[None] * (len(self.local.channels) - len(own)), *own]

    @cached_property
    def layout(self) -> PlaceLayout:
        local, channels = self.local, len(self.local.channels)
        sizes = (
            local.layout.rows,
            EXPOSURE_ROWS * len(self.shares),
            len(local.null_events),
            channels + -channels % FAN,
            channels if local.network.time else 0,
        )
        return PlaceLayout(*accumulate(sizes))


@lru_cache(maxsize=128)
def machine_code(specification: LinkedSpecification) -> tuple[MachineCode, Addresses]:
    module = ir.Module("leishsim")
    writers = _write_refresh, _write_update, _write_at_time, _write_watch, _write_draw
    for name, write in zip(Addresses._fields, writers, strict=True):
        write(work := Rows(module, name, 1), specification)
        work.builder.ret_void()
    code = MachineCode(module)
    return code, Addresses(*map(code.address, Addresses._fields))


def _write_refresh(work: Rows, specification: LinkedSpecification) -> None:
    local = specification.local
    inputs = work.named(local.network.inputs, local.layout.inputs)
    for position, constant in enumerate(local.network.constants, local.layout.constants):
        work[position] = work.algebra.evaluate(constant, inputs)
    coefficients = local.null_event_checks[0]
    work[row.NULL_EVENT_FAULT] = (
        work.algebra.evaluate(coefficients, kernel.named_values(work, local)) * 0
    )


def _write_update(work: Rows, specification: LinkedSpecification) -> None:
    """`STATUS` turns to `CHANGED` if the driver has more to do than weigh the place again."""
    local, layout = specification.local, specification.layout
    network, values = local.network, kernel.named_values(work, local)
    value: Any = partial(work.algebra.evaluate, values=values)
    alert, total = kernel.has_changed(work, local, value), reals(work.builder, 0)
    results: dict[int, Lanes] = {}  # stored last, so that the rates can share their parts
    shares = iter(specification.shares)
    for at, (channel, block) in enumerate(zip(local.channels, specification.blocks, strict=True)):
        results[layout.starts + at], bound = total, network.bounds[channel.rate]
        if at % _RATES_IN_A_CHAIN == 0:  # short chains run side by side, where one would queue
            before, chain = total, reals(work.builder, 0)
        if block is None:
            chain = value(plus_rate("@chain", bound), values=values | {"@chain": chain})
        else:
            chain += _candidates(work, block, value(bound))
        total = before + chain
        if block is None:
            continue
        assert channel.source is not None
        exposed = value(network.rates[next(shares)]) * work[row.COUNTS + channel.source]
        results[block + LOAD] = load = exposed * work[block + PER_SIZE]
        alert |= load > work[block + ALLOWANCE]
    faults = work[row.NULL_EVENT_FAULT] + value(local.checked.doubtful_rates)
    results[PACE] = where(faults < math.inf, total, math.nan)
    results[row.STATUS] = where(alert, row.CHANGED, row.RUNNING)
    for position, sign in enumerate(local.checked.signs, local.layout.holds):
        results[position] = where(value(sign) > 0, 1, 0)
    elapsed = work[row.TIME] - work[row.HAZARDS_UNTIL]
    for at, rate in enumerate(local.checked.null_rates):
        hazard, pace = local.layout.hazards + at, layout.null_rates + at
        results[hazard] = work[hazard] + where(elapsed > 0, work[pace] * elapsed, 0)
        results[pace], results[row.HAZARDS_UNTIL] = value(rate), work[row.TIME]
    for position, result in results.items():
        work[position] = result


def _write_at_time(work: Rows, specification: LinkedSpecification) -> None:
    """The pace turns to NaN if any rate is unusable at this time."""
    local = specification.local
    if not (time := local.network.time):
        return
    values, total = kernel.named_values(work, local) | {time: work[row.TIME]}, work[PACE]
    for at, (channel, block) in enumerate(zip(local.channels, specification.blocks, strict=True)):
        rate = work.algebra.evaluate(local.network.rates[channel.rate], values)
        rate = rate if block is None else _candidates(work, block, rate)
        work[specification.layout.timed + at], total = rate, total + rate
    work[PACE] = where(total < math.inf, work[PACE], math.nan)


def _write_watch(work: Rows, specification: LinkedSpecification) -> None:
    """Only the last condition, since that is the one that may stop a run."""
    local = specification.local
    for sign in local.checked.signs[-1:]:
        holds = work.algebra.evaluate(sign, kernel.named_values(work, local)) > 0
        work[local.layout.rows - 1] = where(holds, 1, 0)


def _write_draw(work: Rows, _specification: LinkedSpecification) -> None:
    kernel.write_draw(work)


def _candidates(work: Rows, block: int, hazard: Lanes) -> Lanes:
    exposed = work[block + CAP] * work[block + CATCHMENT]
    return where(exposed.equals(0), 0, exposed * hazard)
