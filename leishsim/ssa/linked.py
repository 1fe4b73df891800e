"""Replicates of linked places, and the arrays from which they start."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from leishsim.engine.interface import State, cancel_flag
from leishsim.engine.job import PLACE_OUTCOME, Batch, Job, StopReason
from leishsim.engine.machine_code import COMPILING
from leishsim.engine.network import SCALE, explain_unusable_rate, starting_inputs
from leishsim.engine.plan import NONE, plan_of
from leishsim.model.actions import conditions_of
from leishsim.model.arithmetic import nearest_whole
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.metapopulation import Exposure
from leishsim.ssa import layout as row
from leishsim.ssa import linked_kernel as place_row
from leishsim.ssa.choices import alias_tables, empty_tree, tree_levels
from leishsim.ssa.linked_driver import CAP_SLACK, CHANNEL, Links, drive
from leishsim.ssa.linked_kernel import LinkedSpecification, machine_code
from leishsim.ssa.replicates import ExactReplicates, first_outcomes, outcomes_at

_ROOM_TO_GROW = 0.25  # of the mean size, so that a small place that fills up wastes few candidates


class _Program:
    """A job made ready to run. Any number of threads may share it."""

    def __init__(self, job: Job) -> None:
        self._job, self._linked = job, job.scenario.metapopulation
        self.plan = plan_of(replace(job, scenario=self._linked.local), thinning=True)
        self.specification = specification = LinkedSpecification.of(job)
        with COMPILING:
            self._code, addresses = machine_code(specification)
        self.first_state = self._first_state()
        self._matrices: dict[object, sparse.csr_array] = {}
        channels, places = self._channels(), len(self._linked)
        self.links = Links(
            addresses,
            specification.local.layout,
            specification.layout,
            channels,
            alias_tables(list(self._matrices.values()), places),
            tree_levels(places),
            *self._campaigns(),
        )
        self._matrices.clear()

    def _first_state(self) -> Floats:
        """The rows of each place, and last those of the whole."""
        linked, local, blocks = self._linked, self.specification.local, self.specification.layout
        layout, state = local.layout, np.zeros((len(linked) + 1, blocks.rows))
        places, whole = state[:-1], state[-1]
        state[:, layout.inputs : layout.constants] = starting_inputs(linked.local)
        scale = layout.inputs + local.network.inputs.index(SCALE)
        places[:, layout.inputs : scale], places[:, scale] = linked.inputs, linked.scales
        places[:, row.COUNTS : layout.tallies] = linked.initial_counts
        for at, campaign in enumerate(conditions_of(linked.local), layout.armed):
            places[:, at] = linked.targets(self._job.scenario.campaigns[campaign])
        places[:, blocks.starts + len(local.channels) : blocks.timed] = math.inf
        if local.infected:
            places[:, row.IS_FREE] = ~linked.initial_counts[:, local.infected].any(axis=1)
        whole[place_row.INFECTED_PLACES] = len(places) - places[:, row.IS_FREE].sum()
        whole[row.IS_FREE] = not whole[place_row.INFECTED_PLACES]
        whole[row.EVENTS_LEFT] = self.plan.max_events
        return state

    def _channels(self) -> NDArray[np.void]:
        linked, local, found = self._linked, self.specification.local, []
        leaving = {each.transition: each.link for each in linked.departures}
        exposures = iter(linked.exposures)
        for channel, block in zip(local.channels, self.specification.blocks, strict=True):
            ends = (row.COUNTS, channel.source), (row.COUNTS, channel.target)
            rows = [
                place_row.SPARE if offset is None else first + offset
                for first, offset in (*ends, (local.layout.tallies, channel.tally))
            ]
            if block is not None:
                found.append((*rows, block, *self._add_exposure(next(exposures), block)))
            elif (link := leaving.get(channel.rate)) is not None:
                found.append((*rows, NONE, self._table(link, linked.weights[link]), NONE))
            else:
                found.append((*rows, NONE, NONE, NONE))
        return np.array(found, CHANNEL)

    def _table(self, key: object, matrix: sparse.csr_array) -> int:
        self._matrices.setdefault(key, matrix)
        return list(self._matrices).index(key)

    def _add_exposure(self, exposure: Exposure, block: int) -> tuple[int, int]:
        """Fill in its block of the first state. Returns its outward and inward tables."""
        linked, model = self._linked, self._linked.local.model
        source = str(model.transitions[exposure.transition].source)
        population, weights = model.population_of[source], linked.weights[exposure.link]
        members = linked.initial_counts[:, model.positions(model.populations[population])].sum(1)
        sizes = members + (_ROOM_TO_GROW * members.mean() or 1.0)
        key = exposure.link, population
        if (outward := self._matrices.get(key)) is None:
            outward = sparse.csr_array(weights.multiply(sizes[:, None]).T)
            outward.eliminate_zeros()
        shares = linked.evaluate(exposure.share, linked.initial, linked.inputs)
        loads = shares * linked.initial_counts[:, model.index[source]] / sizes
        rows = self.first_state[:-1, block:].T
        rows[place_row.CATCHMENT], rows[place_row.PER_SIZE] = outward.sum(axis=1), 1 / sizes
        rows[place_row.CAP] = CAP_SLACK * _over_rows(np.maximum, outward, loads, 0.0)
        rows[place_row.ALLOWANCE] = _over_rows(np.minimum, weights, rows[place_row.CAP], math.inf)
        return self._table(key, outward), self._table(exposure.link, weights)

    def _campaigns(self) -> tuple[NDArray[np.bool_], Floats, Floats]:
        """In the order of the plan's campaigns, transfers and settings."""
        linked, campaigns, amounts = self._linked, self._job.scenario.campaigns, []
        for move in (move for campaign in campaigns for move in campaign.moves):
            if move.fraction is not None:
                amounts.append(linked.value_of(move.fraction))
            elif move.count is not None:
                counts, at = np.unique(
                    linked.value_of(move.count) * linked.scales, return_inverse=True
                )
                amounts.append(np.array(list(map(nearest_whole, counts.tolist())), float)[at])
        values = [linked.value_of(x) for campaign in campaigns for x in campaign.settings.values()]
        return (
            np.array(list(map(linked.targets, campaigns)), bool).reshape(-1, len(linked)),
            np.array(amounts, float).reshape(-1, len(linked)),
            np.array(values, float).reshape(-1, len(linked)),
        )


_program_of = lru_cache(maxsize=4)(_Program)  # each may hold millions of weights


def _over_rows(extreme: np.ufunc, matrix: sparse.csr_array, values: Floats, none: float) -> Floats:
    """For each row, the extreme of the values of the columns in which it has a weight."""
    found, has_any = np.full(len(values), none), np.diff(matrix.indptr) > 0
    found[has_any] = extreme.reduceat(values[matrix.indices], matrix.indptr[:-1][has_any])
    return found


class LinkedReplicates(ExactReplicates):
    """The driver works on the saved rows themselves, so going on from a pause costs nothing."""

    _BY_REPLICATE = (*ExactReplicates._BY_REPLICATE, "_trees", "_place_outcomes")

    def __init__(self, job: Job, streams: range) -> None:
        self._program = program = _program_of(job)
        local = program.specification.local
        super().__init__(job, streams, program.plan, local, program.first_state)
        self._trees = np.repeat(empty_tree(program.links.levels)[None], len(streams), axis=0)
        is_free = self._local[..., row.IS_FREE]
        self._place_outcomes = first_outcomes(is_free, PLACE_OUTCOME)
        is_infected = (is_free == 0) & bool(local.infected)
        self._place_outcomes["first_infection_time"] = np.where(is_infected, 0, math.nan)

    @property
    def _whole(self) -> Floats:
        return self._states[:, -1]

    @property
    def _local(self) -> Floats:
        return self._states[:, :-1]

    def finish(self) -> Batch:
        batch = super().finish()
        by_place, place_outcomes = batch.records, self._read_places()[: len(batch.records)]
        return Batch(by_place.sum(axis=2), batch.outcomes, (), by_place, place_outcomes)

    def state(self) -> State:
        return replace(super().state(), place_outcomes=self._read_places())

    def _read_places(self) -> NDArray[np.void]:
        return outcomes_at(self._outcomes["stop_time"][:, None], self._place_outcomes)

    def _drive(self, pause: int, records: Floats) -> None:
        drive(
            self._program.links,
            self._plan,
            self._states,
            self._states.view(np.uint64).reshape(*self._states.shape, 1),
            self._trees,
            self._next_stops,
            self._outcomes,
            self._place_outcomes,
            records,
            pause,
            cancel_flag(),
        )
        for at in np.flatnonzero(self._outcomes["stop_reason"] == StopReason.UNUSABLE_RATE):
            self._explain(self._local[at], self._outcomes["stop_time"][at])

    def _explain(self, places: Floats, time: float) -> NoReturn:
        scenario = self.job.scenario
        place = int(places[:, place_row.PACE].argmax())  # the first NaN, if there is any
        failed, alone = places[place].tolist(), scenario.metapopulation.isolated(place)
        try:
            explain_unusable_rate(alone, failed[row.COUNTS :], failed[self._layout.inputs :], time)
        except InputError as error:
            error.key = ", ".join(filter(None, [scenario.places.rows[place].key, error.key]))
            raise
