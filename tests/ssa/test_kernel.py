"""The compiled engine's own parts: its random numbers, its logarithm and its cache."""

import ctypes
import errno
import os
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.core.codegen import JITCPUCodegen

import leishsim as ls
from leishsim.engine import machine_code
from leishsim.engine.lanes import Workspace
from leishsim.engine.variates import minus_log, uniform
from leishsim.ssa import replicates
from leishsim.ssa.layout import WIDTH
from tests import models
from tests.engine.plain_ssa import plain_run


def in_lanes(function, values):
    module = ir.Module()
    work = Workspace(module, "apply", WIDTH)
    work[0] = function(work[0])
    work.builder.ret_void()
    code = machine_code.MachineCode(module)
    call = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.address("apply"))
    rows = replicates.aligned_rows(len(values) // WIDTH)
    rows[:] = values.reshape(rows.shape)
    for row in rows:
        call(row.ctypes.data)
    return rows.ravel()


def test_the_logarithm_is_accurate_to_double_precision():
    generator = np.random.default_rng(1)
    near_one = 1 - np.exp(generator.uniform(-36, -1, 16_000))
    tiny = np.exp(generator.uniform(-37, 0, 16_000))
    seams = np.sqrt(0.5) * (1 + np.arange(-8, 8) * 2.0**-52)
    values = np.concatenate([generator.random(64_000), near_one, tiny, seams])
    exact = -np.log(values.astype(np.longdouble))
    units_in_last_place = np.abs(in_lanes(minus_log, values) - exact) / np.spacing(
        exact.astype(float)
    )
    assert units_in_last_place.max() <= 2


def test_uniform_numbers_are_never_0_or_1():
    extremes = np.array([0, 2**64 - 1] * (WIDTH // 2), np.uint64).view(float)
    results = in_lanes(lambda word: uniform(word.as_words()), extremes)
    assert set(results) == {2.0**-53, 1 - 2.0**-53}


def test_the_village_follows_the_plain_reference_event_for_event():
    village = ls.load("village").with_settings(until=30)
    runs = ls.simulate(village, engine="ssa", replicates=200, seed=3)
    for replicate in (0, 17, 199):
        assert (runs.trajectories[replicate] == plain_run(village, 3, replicate)[0]).all()
    assert (runs.trajectories[0] != plain_run(village.with_values(psi=0.084), 3, 0)[0]).any()


def test_a_model_with_more_compartments_than_one_word_can_pack():
    stages = [f"X{index}" for index in range(40)]
    steps = ", ".join(f'{{ from = "{a}", to = "{b}", rate = 1 }}' for a, b in pairwise(stages))
    chain = models.scenario(
        f'time_unit = "day"\nuntil = 40\nevery = 10\npopulations = {{ dog = {stages} }}',
        f"initial = {{ X0 = 9 }}\ntransitions = [{steps}]",
    )
    runs = ls.simulate(chain, engine="ssa", replicates=2, seed=1, count_events=True)
    assert (runs.trajectories[1] == plain_run(chain, 1, 1)[0]).all()
    assert runs.final()["events: X38 to X39"].equals(runs.final()["X39"])


def test_events_that_change_no_count_are_not_simulated_and_counting_alters_no_path():
    village = ls.load("village")
    plain, counted = (
        ls.simulate(village, engine="ssa", replicates=20, seed=1, count_events=count)
        for count in (False, True)
    )
    assert (plain.trajectories == counted.trajectories).all()
    assert plain.events == counted.events < 0.95 * 20 * sum(counted.mean_event_counts.values())


def test_other_parameter_values_sizes_and_times_need_no_new_kernel():
    sir = models.scenario(models.SIR)
    ls.simulate(sir, engine="ssa", replicates=1)
    compiled = replicates._machine_code.cache_info().misses
    ls.simulate(
        sir.with_values(beta=0, S=7).with_settings(scale=3, until=9), engine="ssa", replicates=1
    )
    assert replicates._machine_code.cache_info().misses == compiled


@pytest.fixture
def run_with_cache(monkeypatch):
    def run(folder):
        monkeypatch.setenv("LEISHSIM_CACHE", str(folder))
        replicates._machine_code.cache_clear()
        replicates.program_of.cache_clear()
        return ls.simulate(
            models.scenario(models.SIS), engine="ssa", replicates=4, seed=1
        ).trajectories

    return run


def test_a_cached_kernel_is_reused_and_a_damaged_one_is_replaced(run_with_cache, tmp_path):
    expected = run_with_cache(tmp_path)
    (kernel,) = tmp_path.glob("kernel-*")
    whole, written = kernel.read_bytes(), kernel.stat().st_ino
    assert (run_with_cache(tmp_path) == expected).all()
    assert kernel.stat().st_ino == written
    kernel.write_bytes(whole[: len(whole) // 2])
    assert (run_with_cache(tmp_path) == expected).all()
    assert kernel.read_bytes() == whole


def test_a_cache_that_cannot_be_written_costs_no_result(run_with_cache, tmp_path):
    (tmp_path / "file").touch()
    assert (run_with_cache(tmp_path / "file" / "cache") == run_with_cache(tmp_path / "good")).all()


def add_one(number):
    return number + 1


def is_compiled_afresh():
    function = machine_code.compiled(add_one)
    assert function(1) == 2
    return not function.stats.cache_hits


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_driver_is_compiled_again(tmp_path, monkeypatch, kept):
    monkeypatch.setenv("LEISHSIM_CACHE", str(tmp_path))
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, False]
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, False]


def test_a_full_disk_leaves_the_driver_uncached(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("LEISHSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(Path, "write_bytes", full)
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, True]


@pytest.mark.parametrize("change", ["ssa/layout.py", "engine/job.py", "processor", "numba"])
def test_a_cached_driver_is_not_used_once_its_inputs_change(tmp_path, monkeypatch, change):
    sources = shutil.copytree(Path(machine_code.__file__).parents[1], tmp_path / "leishsim")
    monkeypatch.setattr(machine_code, "__file__", str(sources / "engine" / "machine_code.py"))
    monkeypatch.setenv("LEISHSIM_CACHE", str(tmp_path / "cache"))
    assert [is_compiled_afresh(), is_compiled_afresh()] == [True, False]
    if change == "processor":
        monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", ""))
    elif change == "numba":
        monkeypatch.setattr(numba, "__version__", "99")
    else:
        (sources / change).write_text((sources / change).read_text().replace(" = 2", " = 3"))
    assert is_compiled_afresh()


def test_with_the_compiler_turned_off_it_says_so(run_with_cache, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ls.LeishsimError, match="NUMBA_DISABLE_JIT"):
        run_with_cache(tmp_path)


@pytest.mark.verify
def test_processes_that_share_a_cold_cache_on_a_baseline_processor_give_our_bits(tmp_path):
    """`generic` has no wide vectors and no fused multiply-add."""
    script = (
        "import leishsim as ls\n"
        "runs = ls.simulate(ls.load('village'), engine='ssa', replicates=8, seed=1)\n"
        "one = ls.simulate(ls.load('village'), engine='ssa', replicates=1, seed=1)\n"
        "assert (one.trajectories == runs.trajectories[:1]).all()\n"
        "print(runs.events, runs.final()['extinction_time'].sum().hex())"
    )
    settings = {
        "NUMBA_CPU_NAME": "generic",
        "LEISHSIM_CACHE": str(tmp_path / "kernels"),
    }
    command = {"args": [sys.executable, "-c", script], "env": os.environ | settings}
    processes = [subprocess.Popen(**command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    runs = ls.simulate(ls.load("village"), engine="ssa", replicates=8, seed=1)
    expected = f"{runs.events} {runs.final()['extinction_time'].sum().hex()}\n"
    assert [process.communicate()[0] for process in processes] == [expected] * 2
    assert len(list((tmp_path / "kernels").iterdir())) == 3  # two kernels and the driver
