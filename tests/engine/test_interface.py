"""What every engine's replicates can do, and that an engine from outside needs nothing more."""

import math

import numpy as np
import pytest

import leishsim as ls
from leishsim.engine.interface import Engine, Run, SeparateReplicates
from leishsim.engine.job import Stopping, StopReason
from leishsim.ensemble.runner import Options, Runner
from leishsim.model.arithmetic import FLOATS
from leishsim.model.formula import Formula
from tests import models

ENGINES = ["mesa", "ssa", "leap", "ode"]
# Deaths of the susceptible are null events. The response fires before day 20 in some runs only.
BUSY = models.scenario(
    """
    time_unit = "day"
    until = 60
    every = 2
    infected = ["I"]
    populations = { dog = ["S", "I", "V"] }
    parameters = { beta = 0.3, gamma = 0.1 }
    initial = { S = 197, I = 3 }
    transitions = [
      { name = "infection", from = "S", to = "I", rate = "beta * I / N_dog", by = "I" },
      { name = "recovery", from = "I", to = "S", rate = "gamma" },
      { name = "death", from = ["S", "I", "V"], to = "S", replaced = true, rate = 0.02 },
    ]
    campaigns = [
      { at = 7, every = 13, move = { from = "S", to = "V", fraction = 0.05 } },
      { when = "I >= 45", set = { beta = 0.15 }, move = { from = "I", count = 5 } },
    ]
    """
)
DECAY = models.scenario(models.STILL).with_values(A=0, B=400, decay=0.1)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_that_is_stopped_copied_and_continued_equals_an_unbroken_one(engine):
    options = {"engine": engine, "replicates": 20, "seed": 1, "count_events": True}
    unbroken, runs = ls.simulate(BUSY, **options), ls.start(BUSY, **options)
    armed = []
    for time in (0, 6, 20, 20, 60):
        runs.advance(time)
        original, runs = runs, runs.copy()
        original.set_counts(0)  # which the copy must not feel
        state = runs.state()
        expected = unbroken.digest.trajectories[:, time // 2]
        assert state.record == pytest.approx(expected, rel=1e-7 * (engine == "ode"), abs=1e-12)
        armed.append(state.armed[:, 0].mean(axis=0).tolist())
    for field in state.outcomes.dtype.names:
        np.testing.assert_array_equal(state.outcomes[field], unbroken.digest.outcomes[field])
    assert armed[0] == [0, 1]
    assert armed[-1][1] < armed[2][1] or engine == "ode"
    assert armed[-1][1] < 0.5


@pytest.mark.parametrize("engine", ENGINES)
def test_an_engines_own_way_to_whole_runs_gives_what_the_interface_does(engine):
    runner = Runner.of(Options(engine, 6, seed=2))
    job = runner.job(BUSY, Stopping(when=Formula.parse_condition("I >= 30")), count_events=True)
    own, plain = runner.engine.run(job, range(3, 9)), Engine.run(runner.engine, job, range(3, 9))
    np.testing.assert_allclose(own.records, plain.records, rtol=1e-7, atol=1e-12)
    assert (plain.outcomes["stop_reason"] == StopReason.CONDITION).any()


@pytest.mark.parametrize("engine", ENGINES)
def test_new_counts_and_parameters_act_from_the_time_reached(engine):
    """Survivors are binomial. Five standard errors give a false alarm in a million."""
    runs = ls.start(DECAY, engine=engine, replicates=20, seed=1)
    runs.advance(5)
    runs.set_counts([0, 300, 7])
    runs.set_parameters({"decay": 0.3})
    runs.advance(10)
    counts = runs.state().counts[:, 0]
    margin = 5 * math.sqrt(300 / 4 / 20)
    assert counts.sum(axis=1) == pytest.approx(307)
    assert counts[:, 1].mean() == pytest.approx(300 * math.exp(-1.5), abs=margin)
    for wrong in (math.exp(-0.5), math.exp(-3)):  # the old rate; the new one from time 0
        assert counts[:, 1].mean() != pytest.approx(300 * wrong, abs=margin)


@pytest.mark.parametrize("engine", ["mesa", "ssa", "leap"])
def test_each_replicate_can_have_its_own_parameter(engine):
    runs = ls.start(DECAY, engine=engine, replicates=2, seed=1)
    runs.set_parameters({"decay": [0, 100]})
    runs.advance(10)
    assert runs.state().counts[:, 0, 1].tolist() == [400, 0]


@pytest.mark.parametrize("engine", ["mesa", "ssa", "leap"])
def test_reordered_replicates_take_their_state_with_them_and_then_part(engine):
    runs = ls.start(BUSY, engine=engine, replicates=8, seed=1, count_events=True)
    runs.advance(20)
    order, before = [5, 5, 5, 0, 7], runs.state()
    chosen = runs.reordered(order)
    assert (chosen.state().record == before.record[order]).all()
    assert (chosen.state().armed == before.armed[order]).all()
    chosen.advance(60)
    assert len({tuple(record) for record in chosen.state().record}) == len(order)


def test_new_parameters_compile_nothing_and_rebuild_no_scenario(monkeypatch):
    runs = ls.start(BUSY, replicates=4, seed=1)
    runs.advance(0)
    for costly in ("leishsim.ssa.replicates.MachineCode", "leishsim.Scenario.__post_init__"):
        monkeypatch.setattr(costly, lambda *_: pytest.fail("it was done again"))
    runs.set_parameters({"beta": 0})
    runs.advance(60)
    assert runs.state().armed[:, 0, 1].all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda runs: runs.advance(11), "only at an output time"),
        (lambda runs: runs.advance(2), "from 10 on"),
        (lambda runs: runs.set_counts([-1, 0, 0]), "cannot be negative"),
        (lambda runs: runs.set_parameters({"bta": 1}), "'beta'"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(change, cause):
    runs = ls.start(BUSY, replicates=2)
    runs.advance(10)
    with pytest.raises(ls.InputError, match=cause):
        change(runs)


class EulerRun(Run):
    """Euler's method, for a scenario with no campaigns."""

    def __init__(self, job, _replicate):
        self.job, self.time, self.inputs = job, 0.0, dict(job.scenario.inputs)
        self.effects = np.vstack([job.scenario.model.stoichiometry, job.tallies.matrix])
        self.state = np.append(job.scenario.initial_state, np.zeros(len(job.tallies.keys)))

    def advance(self, row):
        scenario = self.job.scenario
        step = (scenario.times[row] - self.time) / 20
        for _ in range(20):
            values = self.inputs | dict(zip(scenario.compartments, self.state, strict=False))
            self.state += step * self.effects @ [FLOATS.evaluate(r, values) for r in scenario.rates]
        self.time = scenario.times[row]

    def read(self):
        counts, events = np.split(self.state, [len(self.job.scenario.compartments)])
        return counts, events, [], (StopReason.UNTIL, self.time, 0, math.nan, math.nan, 0)

    def set_counts(self, counts):
        self.state[: len(counts)] = counts

    def set_inputs(self, inputs):
        self.inputs |= {list(self.inputs)[at]: value for at, value in inputs.items()}

    def reseed(self, stream):
        pass


class Euler(Engine):
    name = "euler"
    stochastic = exact = False

    def start(self, job, replicates):
        return SeparateReplicates(job, replicates, EulerRun)


def test_an_engine_from_outside_runs_through_the_studies(tmp_path):
    """With R0 = 2, the final size z of 100 solves z = 100 - 98 exp(-z / 50)."""
    sir, final_size = models.scenario(models.SIR), 80.33
    runs = ls.simulate(sir, engine=Euler())
    assert (runs.engine, runs.replicates) == ("euler", 1)
    assert runs.mean["R"].iloc[-1] == pytest.approx(final_size, abs=0.3)
    swept = ls.sweep(sir, vary={"beta": [0, 0.3]}, engine=Euler())
    assert swept.outcomes["cases"].tolist() == pytest.approx([0, final_size - 2], abs=0.3)
    compared = ls.programmes(sir, [sir.with_values(beta=0)], engine=Euler())
    _, programme = compared.outcomes.values()
    assert programme["averted_human"].value == pytest.approx(final_size - 2, abs=0.3)
    for result in (runs, swept, compared):
        assert "ODE" not in repr(result) + result._repr_html_()
    assert runs.messages[0]["values"]["engine"] == "euler"
    assert (
        ls.open_result(ls.save(runs, tmp_path / "runs").parent).manifest["runs"]["engine"]
        == "euler"
    )
