"""What passes between places: hazards by contact, and individuals who move.

Place p is lane p % WIDTH of block p // WIDTH. A replicate's `blocks` are one array.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from leishsim.engine.machine_code import inlined, inner
from leishsim.leap.kernel import COUNTS, Integers
from leishsim.leap.steps import Stepper, generator_rows
from leishsim.leap.variates import binomial, fraction
from leishsim.leap.vectors import (
    WIDTH,
    Block,
    Vector,
    add,
    filled,
    gather,
    in_any,
    new_block,
    read,
    where,
    write,
)
from leishsim.model.frozen import Floats
from leishsim.model.metapopulation import Metapopulation

_FEW = 4  # who leave together, and are quicker to place one by one


class Links(NamedTuple):
    """A link's routes from a block are the rows from `first[link, block]` to the next block's.

    In each lane the heaviest come first. `others` has the place that each leads to, and `later`
    the sum of the `weights` from it on. A lane with fewer routes goes on with weights of 0, to a
    place past the last block. `departures` and `exposures` have a transition and its link.

    A second half of `first` has each link of movement again, from its destinations.
    """

    first: Integers
    others: NDArray[np.int32]
    weights: Block
    later: Block
    departures: Integers
    exposures: Integers

    @classmethod
    def of(cls, linked: Metapopulation) -> "Links":
        blocks, moves = math.ceil(len(linked) / WIDTH), {each.link for each in linked.departures}
        inward = (
            sparse.csr_array(matrix.T if at in moves else matrix.shape)
            for at, matrix in enumerate(linked.weights)
        )
        matrices = [*linked.weights, *inward]
        degrees = np.zeros((len(matrices), blocks * WIDTH), np.int64)
        for own, matrix in zip(degrees, matrices, strict=True):
            own[: len(linked)] = np.diff(matrix.indptr)
        lengths = degrees.reshape(-1, blocks, WIDTH).max(axis=2)
        ends = lengths.cumsum().reshape(lengths.shape)
        first, rows = np.hstack([ends - lengths, ends[:, -1:]]), int(lengths.sum())
        others = np.full((rows, WIDTH), blocks * WIDTH, np.int32)
        weights, later = new_block(rows), new_block(rows)
        for starts, own, matrix in zip(first, degrees, matrices, strict=True):
            origins = np.repeat(np.arange(len(own)), own)
            order = np.lexsort((-matrix.data, origins))
            ranks = np.arange(len(origins)) - matrix.indptr[origins]
            cells = starts[origins // WIDTH] + ranks, origins % WIDTH
            others[cells], weights[cells] = matrix.indices[order], matrix.data[order]
        for start, end in zip((ends - lengths).flat, ends.flat, strict=True):
            later[start:end] = weights[start:end][::-1].cumsum(axis=0)[::-1]
        departures, exposures = (
            np.array([(each.transition, each.link) for each in kind], np.int64).reshape(-1, 2)
            for kind in (linked.departures, linked.exposures)
        )
        return cls(first, others, weights, later, departures, exposures)


@inner
def add_contacts(stepper: Stepper, links: Links, blocks: Block, offered: Floats) -> None:
    """To the hazards at home. `offered` is room for a number by place, and ends with a 0."""
    layout = stepper.layout
    for exposure in range(len(links.exposures)):
        transition, link = links.exposures[exposure, 0], links.exposures[exposure, 1]
        for at in range(len(blocks)):
            write(offered, at, read(blocks[at], layout.offered + exposure))
        for at in range(len(blocks)):
            block, met = blocks[at], _weighted_sum(links, link, at, offered)
            share = read(block, layout.shares + exposure)
            hazard = read(block, layout.hazards + transition) + where(share <= 0, 0, share * met)
            is_held = read(block, COUNTS + stepper.moves.source[transition]) > 0
            write(
                block, layout.hazards + transition, where((hazard < math.inf) | is_held, hazard, 0)
            )


@inlined
def _weighted_sum(links: Links, link: int, at: int, by_place: Floats) -> Vector:
    total = filled(0)
    for route in range(links.first[link, at], links.first[link, at + 1]):
        total += read(links.weights, route) * gather(by_place, links.others, route)
    return total


@inner
def arrive(stepper: Stepper, links: Links, blocks: Block, arrivals: Block, room: Floats) -> None:
    """Share among the other places those whom `leave` has just taken, and note the `arrivals`."""
    if stepper.is_limit:
        _arrive_on_average(stepper, links, blocks, arrivals, room)
        return
    lanes = stepper.closing
    for at in range(len(blocks)):
        block = blocks[at]
        generator = block[generator_rows(stepper, 0)]
        for departure in range(len(links.departures)):
            transition, link = links.departures[departure, 0], links.departures[departure, 1]
            left = read(block, stepper.layout.exposures + transition)
            source = stepper.moves.source[transition]
            route, end = links.first[link, at], links.first[link, at + 1]
            while route < end and in_any(left > _FEW):
                weight = read(links.weights, route)
                share = where(weight > 0, weight / read(links.later, route), 0)
                write(lanes, 0, binomial(generator, left, share))
                for lane in range(WIDTH):
                    if lanes[0, lane]:
                        _land(blocks, arrivals, links.others[route, lane], source, lanes[0, lane])
                left, route = left - read(lanes, 0), route + 1
            while route < end and in_any(left > 0):
                drawn = fraction(generator, left > 0) * read(links.later, route)
                write(lanes, 0, where(left > 0, drawn, -1))
                for lane in range(WIDTH):
                    if lanes[0, lane] >= 0:
                        taken = _last_above(links.later[:, lane], lanes[0, lane], route, end)
                        _land(blocks, arrivals, links.others[taken, lane], source, 1.0)
                left = left - 1


@inlined
def _arrive_on_average(
    stepper: Stepper, links: Links, blocks: Block, arrivals: Block, leaving: Floats
) -> None:
    for departure in range(len(links.departures)):
        transition, link = links.departures[departure, 0], links.departures[departure, 1]
        source = stepper.moves.source[transition]
        for at in range(len(blocks)):
            write(leaving, at, read(blocks[at], stepper.layout.exposures + transition))
        for at in range(len(blocks)):
            come = _weighted_sum(links, len(links.first) // 2 + link, at, leaving)
            add(blocks[at], COUNTS + source, come)
            add(arrivals[at], source, come)


@inlined
def _land(blocks: Block, arrivals: Block, place: int, compartment: int, count: float) -> None:
    blocks[place // WIDTH, COUNTS + compartment, place % WIDTH] += count
    arrivals[place // WIDTH, compartment, place % WIDTH] += count


@inlined
def _last_above(falling: Floats, value: float, first: int, end: int) -> int:
    while end - first > 1:
        middle = (first + end) // 2
        first, end = (middle, end) if falling[middle] > value else (first, middle)
    return first
