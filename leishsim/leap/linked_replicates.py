"""Runs with places in time steps. Each has a row for its totals, and blocks of places."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import State
from leishsim.engine.job import Batch, Job, StopReason, starting_states
from leishsim.engine.network import starting_inputs
from leishsim.engine.plan import NONE
from leishsim.leap.driver import Runs
from leishsim.leap.kernel import COUNTS, GENERATORS, IS_FREE
from leishsim.leap.linked_chain import Tables
from leishsim.leap.linked_driver import Places, drive_places
from leishsim.leap.linked_steps import Region
from leishsim.leap.links import Links
from leishsim.leap.replicates import LeapReplicates, Program
from leishsim.leap.vectors import WIDTH, new_block
from leishsim.model.arithmetic import nearest_whole
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats


class _LinkedProgram(Program):
    def __init__(self, job: Job, is_euler: bool) -> None:
        super().__init__(job, is_euler)
        scenario, layout, plan = job.scenario, self.kernel.layout, self.plan
        linked, count = scenario.metapopulation, len(scenario.places)
        self.links = Links.of(linked)
        self.transfers, self.settings = (
            np.tile(each, (count + 1, 1)) for each in (plan.transfers, plan.settings)
        )
        self._localise_campaigns(job)
        inputs = np.tile(starting_inputs(linked.local), (count, 1))
        inputs[:, : linked.inputs.shape[1] + 1] = np.column_stack([linked.inputs, linked.scales])
        rows = np.zeros((math.ceil(count / WIDTH) * WIDTH, layout.size))
        rows[:count] = self.first_rows(linked.initial_counts.astype(float), inputs)
        rows[count:, IS_FREE] = len(plan.infected) > 0
        rows[:, layout.armed : layout.holds] = self.first_row[layout.armed : layout.holds] = 0
        for campaign, condition in zip(scenario.campaigns, plan.condition_of, strict=True):
            if condition != NONE:
                rows[:count, layout.armed + condition] = linked.targets(campaign)
        self.first_blocks = rows.reshape(-1, WIDTH, layout.size).swapaxes(1, 2)

    def _localise_campaigns(self, job: Job) -> None:
        linked = job.scenario.metapopulation
        transfers, settings = iter(self.transfers.T), iter(self.settings.T)
        for campaign in job.scenario.campaigns:
            is_idle = np.append(~linked.targets(campaign), True)
            for move, own in zip(campaign.moves, transfers, strict=False):
                if move.fraction:
                    own["amount"][:-1] = linked.value_of(move.fraction)
                elif move.count:
                    counts = linked.value_of(move.count) * linked.scales
                    own["amount"][:-1] = list(map(nearest_whole, counts.tolist()))
                own["campaign"][is_idle] = NONE
            for formula, own in zip(campaign.settings.values(), settings, strict=False):
                own["value"][:-1], own["campaign"][is_idle] = linked.value_of(formula), NONE


class LinkedReplicates(LeapReplicates):
    _programs = staticmethod(lru_cache(maxsize=4)(_LinkedProgram))
    _program: _LinkedProgram

    def __init__(self, job: Job, streams: range) -> None:
        self._places = len(job.scenario.places)
        super().__init__(job, streams)

    def _begin(self) -> None:
        super()._begin()
        self._blocks = new_block(len(self), *self._program.first_blocks.shape[:-1])
        self._blocks[:] = self._program.first_blocks
        self._were_changed = np.zeros(len(self), bool)

    def finish(self) -> Batch:
        shape = len(self), len(self.job.scenario.times) + 1, self._places, self.job.columns
        records = np.full(shape, np.nan)
        self._drive(len(self._program.plan.stops) - 1, records)
        self._explain_failures()
        state = self.state()
        records[:, -1] = state.by_place
        totals = records.sum(axis=2)
        return Batch(totals, state.outcomes, (), records, state.place_outcomes).finished_part()

    def deterministic_limit(self, parts: int) -> Floats:
        linked, times = self.job.scenario.metapopulation, self.job.scenario.times
        self._set_counts((linked.initial * linked.scales[:, None])[None], whole=False)
        shape = 1, len(times), self._places, self.kernel.layout.constants - COUNTS
        records = np.full(shape, np.nan)
        self._drive(len(self._program.plan.stops) - 1, records, parts, is_limit=True)
        path: Floats = records[0]
        return path

    def state(self) -> State:
        return self._state_of(self._by_place(self._blocks[:, :, self._shown]))

    def _by_place(self, blocks: Floats) -> Floats:
        count, length, width, _lanes = blocks.shape
        return blocks.swapaxes(2, 3).reshape(count, length * WIDTH, width)[:, : self._places]

    def _put(self, first: int, values: Floats) -> None:
        """`values` are by replicate and place, and go in each place's row from `first` on."""
        blocks, lanes = np.divmod(np.arange(self._places), WIDTH)
        self._blocks[:, blocks, first : first + values.shape[2], lanes] = values.swapaxes(0, 1)

    def _drive(
        self, last_stop: int, records: Floats, parts: int = 1, *, is_limit: bool = False
    ) -> None:
        program, stepper = self._program, self._stepper(parts, is_limit)
        moves, count, plan = stepper.moves, len(program.first_blocks), program.plan
        row = np.zeros(stepper.layout.size)
        room = Region(
            new_block(0, 0),
            row,
            program.links,
            Tables.for_blocks(stepper.chain, count),
            arrivals=new_block(count, len(moves.first)),
            offered=np.zeros(count * WIDTH + 1),
            moves_vary=bool(np.isin(moves.departures, moves.varying).any()),
        )
        records = records if records.size else np.empty((0, 0, 0, 0))
        runs = Runs(self._rows, self._next_stops, self._reasons, row, np.zeros(0, np.int64))
        places = Places(
            self._blocks, self._were_changed, records, program.transfers, program.settings, row
        )
        own = plan._replace(transfers=plan.transfers.copy(), settings=plan.settings.copy())
        drive_places(stepper, own, runs, places, room, last_stop)

    def _explain_failures(self) -> None:
        layout, scenario = self.kernel.layout, self.job.scenario
        linked, chain = scenario.metapopulation, self.kernel.transitions.chain
        for at in np.flatnonzero(self._reasons == StopReason.UNUSABLE_RATE):
            rows = self._by_place(self._blocks[at][None])[0]
            hazards = rows[:, layout.hazards : layout.arrears]
            place = hazards[:, chain].sum(axis=1).argmax()
            for failed in np.flatnonzero(~np.isfinite(hazards).all(axis=1))[:1]:
                place = self._at_fault(rows, failed)
            row = rows[place].copy()
            row[COUNTS : layout.tallies] /= linked.sizes[place]
            try:
                self._explain(row)
            except InputError as error:
                error.key = ", ".join(filter(None, [scenario.places.rows[place].key, error.key]))
                raise

    def _at_fault(self, rows: Floats, place: int) -> int:
        """The place whose hazard is unusable, unless that came to it by contact."""
        linked = self.job.scenario.metapopulation
        for offset, exposure in enumerate(linked.exposures):
            others = linked.weights[exposure.link][[place]].indices
            for other in others[~np.isfinite(rows[others, self.kernel.layout.offered + offset])]:
                return int(other)
        return place

    def _set_counts(self, counts: Floats, *, whole: bool = True) -> None:
        self._put(COUNTS, counts.round() if whole else counts)
        self._were_changed[:] = True
        self._go_on()

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, values in inputs.items():
            self._put(self.kernel.layout.inputs + position, values[..., None])
        self._were_changed[:] = True
        self._go_on()

    def _selected(self, indices: NDArray[np.int64]) -> Self:
        chosen = super()._selected(indices)
        chosen._were_changed = self._were_changed[indices]
        chosen._blocks = new_block(len(indices), *self._blocks.shape[1:-1])
        for block, index in zip(chosen._blocks, indices, strict=True):
            block[:] = self._blocks[index]
        return chosen

    def _reseed(self) -> None:
        """Each place has two generators of its own."""
        each = 2 * self._places
        streams = range(self.streams.start * each, self.streams.stop * each)
        states = starting_states(self.job.seed, streams).view(np.float64)
        self._put(GENERATORS, states.reshape(len(self.streams), self._places, 8))
        self._were_changed[:] = True
        self._go_on()


def replicates_of(job: Job, streams: range) -> LeapReplicates:
    return (LinkedReplicates if job.scenario.places else LeapReplicates)(job, streams)
