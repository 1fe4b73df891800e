"""Other simulators. Only simulating is timed: not compiling, nor copying the results out."""

import logging
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

import leishsim as ls
from benchmarks.plain_loop import plain_loop
from benchmarks.reactions import as_sbml, reactions_of
from benchmarks.rounds import Sample, Simulator


def libroadrunner(scenario: ls.Scenario) -> Simulator:
    import roadrunner

    runner = roadrunner.RoadRunner(as_sbml(scenario))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(scenario.compartments)

    def simulate(replicates: int, seed: int) -> Sample:
        runner.integrator.seed = seed
        seconds, paths = 0.0, []
        for _ in range(replicates):
            runner.reset()
            started = perf_counter()
            path = runner.simulate(0, scenario.until, len(scenario.times))
            seconds += perf_counter() - started
            paths.append(np.array(path))
        return Sample(seconds, np.array(paths))

    return simulate


def copasi(scenario: ls.Scenario, tolerance: float | None = None) -> Simulator:
    """With a `tolerance`, it uses tau-leaping."""
    import basico
    import COPASI

    model = basico.load_model_from_string(as_sbml(scenario))
    rows = range(len(scenario.times))
    settings = {"method": "directMethod", "max_steps": 10**9, "use_seed": True, "model": model}
    task = model.getTask("Time-Course")
    if tolerance:
        settings["method"] = "tauleap"

    def simulate(replicates: int, seed: int) -> Sample:
        # basico sets the task up and seeds it. Calling the task itself skips basico's data frame.
        basico.run_time_course(scenario.until, len(rows) - 1, seed=seed, **settings)
        if tolerance:
            task.getMethod().getParameter("Epsilon").setDblValue(tolerance)
        seconds, paths = 0.0, []
        for replicate in range(replicates):
            task.getMethod().getParameter("Random Seed").setUIntValue(seed * 10**6 + replicate)
            task.initializeRaw(COPASI.CCopasiTask.OUTPUT_UI)
            started = perf_counter()
            finished = task.processRaw(True)
            seconds += perf_counter() - started
            if not finished:
                raise RuntimeError(COPASI.CCopasiMessage.getAllMessageText())
            series = task.getTimeSeries()
            titles = [series.getTitle(column) for column in range(series.getNumVariables())]
            columns = [titles.index(name) for name in scenario.compartments]
            paths.append([[series.getData(row, column) for column in columns] for row in rows])
            task.restore()
        return Sample(seconds, np.array(paths))

    return simulate


def gillespy(scenario: ls.Scenario, *, optimised: bool) -> Simulator:
    import gillespy2

    model = gillespy2.Model(name="benchmark")
    for name, count in scenario.initial_counts.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for number, reaction in enumerate(reactions_of(scenario)):
        model.add_reaction(
            gillespy2.Reaction(
                name=f"reaction{number}",
                reactants=dict.fromkeys(reaction.reactants, 1),
                products=dict.fromkeys(reaction.products, 1),
                propensity_function=reaction.formula,
            )
        )
    model.timespan(np.array(scenario.times))
    with _compiler_flags("-O3 -march=native" if optimised else ""):
        solver = gillespy2.SSACSolver(model=model)
        solver.run(seed=1)

    def simulate(replicates: int, seed: int) -> Sample:
        started = perf_counter()
        runs = solver.run(number_of_trajectories=replicates, seed=seed)
        seconds = perf_counter() - started
        paths = np.array([[run[name] for name in scenario.compartments] for run in runs])
        return Sample(seconds, paths.swapaxes(1, 2))

    return simulate


def rebop_direct(scenario: ls.Scenario, *, bare: bool) -> Simulator:
    """Sparse, which is the faster of its two modes here."""
    import rebop

    system = rebop.Gillespie()
    for reaction in reactions_of(scenario):
        rate = reaction.formula if reaction.constant is None else reaction.constant
        system.add_reaction(rate, reaction.reactants, reaction.products)
    start, steps = dict(scenario.initial_counts), len(scenario.times) - 1
    system.gillespie.set_init(start)

    def run(seed: int) -> Any:
        if bare:  # its wrapper spends longer on an xarray than a short run takes
            return system.gillespie.run(scenario.until, steps, params={}, seed=seed, sparse=True)[1]
        return system.run(start, scenario.until, steps, rng=seed, sparse=True)

    def simulate(replicates: int, seed: int) -> Sample:
        seeds = np.random.default_rng(seed).integers(2**63, size=replicates).tolist()
        started = perf_counter()
        runs = list(map(run, seeds))
        seconds = perf_counter() - started
        paths = [[counts[name] for name in scenario.compartments] for counts in runs]
        return Sample(seconds, np.array(paths, float).swapaxes(1, 2))

    return simulate


def stochmod(scenario: ls.Scenario, steps: float) -> Simulator:
    """Tau-leaping, with so many equal steps between two output times. It takes no seed."""
    from stochmod import StochasticModule

    logging.disable(logging.INFO)  # it has no setting that is quiet
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.xml")
        path.write_text(as_sbml(scenario), encoding="utf-8")
        module = StochasticModule(path, cache_dir=folder)
    start, step = module.initial_state.copy(), scenario.times[1] / steps
    columns = [module.species_names.index(name) for name in scenario.compartments]

    def simulate(replicates: int, _seed: int) -> Sample:
        seconds, paths = 0.0, []
        for _ in range(replicates):
            module.set_state(start)
            started = perf_counter()
            path = module.run(0, scenario.until + 1.5 * step, step)
            seconds += perf_counter() - started
            paths.append(path[:: int(steps), columns])
        return Sample(seconds, np.array(paths))

    return simulate


AS_RELEASED = {
    "libRoadRunner": libroadrunner,
    "COPASI, direct method": copasi,
    "GillesPy2, C++": partial(gillespy, optimised=False),
    "rebop": partial(rebop_direct, bare=False),
}
PUSHED = {
    "GillesPy2, with -O3 forced on its compiler": partial(gillespy, optimised=True),
    "rebop, past its Python wrapper": partial(rebop_direct, bare=True),
}
PLAIN = "the plain loop in C"
PEERS = AS_RELEASED | PUSHED | {PLAIN: plain_loop}
# Each with its settings, from the coarsest.
TAU_LEAPING: dict[str, tuple[Callable[[ls.Scenario, float], Simulator], dict[str, float]]] = {
    "stochmod": (
        stochmod,
        {f"{n} steps a month": n for n in (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)},
    ),
    "COPASI": (copasi, {f"epsilon {x}": x for x in (0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.003)}),
}


@contextmanager
def _compiler_flags(flags: str) -> Iterator[None]:
    """GillesPy2 compiles without optimisation and has no setting for it, so wrap its g++."""
    compiler = shutil.which("g++")
    if compiler is None:
        sys.exit("error: GillesPy2's solver needs g++.")
    with TemporaryDirectory() as folder:
        wrapper = Path(folder, "g++")
        wrapper.write_text(f'#!/bin/sh\nexec {shlex.quote(compiler)} {flags} "$@"\n')
        wrapper.chmod(0o755)
        scons_folder = str(Path(sys.executable).parent)
        with patch.dict(
            os.environ, PATH=os.pathsep.join([folder, scons_folder, os.environ["PATH"]])
        ):
            yield
