"""Ensembles as seen from outside the process: odd scripts, and Ctrl-C."""

import os
import signal
import subprocess
import sys

import pytest


def start(script, folder):
    path = folder / "script.py"
    path.write_text(script)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, path], text=True, start_new_session=True, **pipes)


def test_a_script_with_no_main_guard_and_its_own_agent_class_runs_once_under_spawn(tmp_path):
    script = """
import multiprocessing
import leishsim as ls

multiprocessing.set_start_method("spawn")
print("started")

class Vaccinated(ls.Dog):
    def __init__(self, model, compartment):
        super().__init__(model, "Vc")

village = ls.load("village").with_settings(until=1)
runs = ls.simulate(village, replicates=4, workers=2, agent_types={"dog": Vaccinated})
print(runs.mean["Vc"][0])
"""
    assert start(script, tmp_path).communicate() == ("started\n100.0\n", "")


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize(("engine", "workers"), [("ssa", 2), ("mesa", 1), ("mesa", 2)])
def test_ctrl_c_ends_runs_that_would_never_end_and_keeps_those_finished(tmp_path, engine, workers):
    """A run is over at once if its one rabbit dies first, and otherwise goes on for hours."""
    script = f"""
import signal
from contextlib import contextmanager
import leishsim as ls
from leishsim.ensemble import runner as ensemble
from leishsim.files.scenario_reader import scenario_from_document

signal.signal(signal.SIGINT, signal.default_int_handler)
scenario = scenario_from_document({{
    "time_unit": "day", "until": 1e12, "every": 1e12,
    "populations": {{"rabbit": ["Young", "A", "B"]}}, "initial": {{"Young": 1}},
    "transitions": [
        {{"from": "Young", "rate": 500}}, {{"from": "Young", "to": "A", "rate": 1}},
        {{"from": "A", "to": "B", "rate": 1}}, {{"from": "B", "to": "A", "rate": 1}},
    ],
}})
ensemble.batches = lambda job, count: (range(i, i + 16) for i in range(0, count, 16))

@contextmanager
def announcing(*_, **__):
    yield lambda done: print("working", flush=True)

ensemble.progress_bar = announcing
endless = dict(replicates=100_000, seed=1, max_events=10**15)
try:
    ls.simulate(scenario, engine="{engine}", workers={workers}, **endless)
except ls.Interrupted as interruption:
    runs = interruption.runs
    reasons = set(runs.final()["stop_reason"])
    print(16 <= runs.replicates < 100_000, reasons, runs.mean["A"].iloc[-1])
"""
    process = start(script, tmp_path)
    try:
        assert process.stdout.readline() == "working\n"
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        os.killpg(process.pid, signal.SIGINT)
        output, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert output.splitlines()[-1] == "True {'until'} 0.0"
    [notice] = errors.splitlines()
    assert notice.startswith("This will take about")
