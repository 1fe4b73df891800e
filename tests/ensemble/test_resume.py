"""An interrupted job, resumed, gives what an unbroken one does."""

import errno
import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import leishsim as ls
from leishsim.ensemble.checkpoint import Checkpoint
from leishsim.files import paths
from leishsim.report import html

RUN = "run sir.toml --engine ssa --replicates 640 --count-events --workers 1"
JOBS = {
    "ssa": RUN,
    "mesa": "run sir.toml --replicates 8 --log-events --workers 1",
    "sweep": "sweep sir.toml --vary beta=0.1:0.5:3 --replicates 32 --workers 1",
    "compare": "compare sir.toml --check threshold --replicates 2000 --workers 1",
}
DISK_FULL = OSError(errno.ENOSPC, "No space left on device")


def assert_same_tables(first, second):
    one, two = ls.open_result(first), ls.open_result(second)
    assert one.tables == two.tables != []
    for name in one.tables:
        pd.testing.assert_frame_equal(one.table(name), two.table(name), check_exact=True)
    assert {path.name for path in Path(first).iterdir()} == {
        path.name for path in Path(second).iterdir()
    }


@pytest.fixture(autouse=True)
def _undrawn_figures(monkeypatch):
    """These tests read only the tables, and drawing would take most of their time."""
    monkeypatch.setattr(html, "data_address", lambda picture: "")


@pytest.fixture
def break_at(monkeypatch):
    """Make the given store of a batch fail. Gives the list of the batches stored."""

    def arrange(failing, error):
        calls, stored, store = [], [], Checkpoint.store

        def unreliable(self, key, arrays):
            calls.append(key)
            if len(calls) == failing:
                raise error
            store(self, key, arrays)
            stored.append(key)

        monkeypatch.setattr(Checkpoint, "store", unreliable)
        return stored

    return arrange


@pytest.mark.parametrize(
    ("job", "error", "status"),
    [*((job, KeyboardInterrupt(), 130) for job in JOBS), ("ssa", DISK_FULL, 2)],
)
def test_a_resumed_job_repeats_no_work_and_keeps_the_seed_that_it_drew(
    cli, break_at, job, error, status
):
    stored = break_at(5, error)
    broken = cli(JOBS[job])
    assert broken.status == status
    assert "--resume" in broken.err
    assert cli(f"{JOBS[job]} --resume").status in (0, 3)  # a drawn seed may leave `compare` unsure
    assert len(stored) == len(set(stored)) > 4
    (folder,) = Path("results").iterdir()
    cli(f"{JOBS[job]} --seed {ls.open_result(folder).manifest['seed']} --out unbroken")
    assert_same_tables(folder, "unbroken")


def test_ctrl_c_writes_the_finished_replicates_marked_as_incomplete(cli, break_at):
    break_at(3, KeyboardInterrupt())
    cli(f"{RUN} --seed 1 --out broken")
    cli(f"{RUN} --seed 1 --out whole")
    part, whole = ls.open_result("broken"), ls.open_result("whole")
    count = part.manifest["runs"]["replicates"]
    assert 160 <= count < 640
    assert not part.manifest["runs"]["complete"]
    pd.testing.assert_frame_equal(part.table("final"), whole.table("final").head(count))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("", "Add `--resume`"),
        ("--resume --set beta=1", "differs in: scenario"),
        ("--resume --seed 2", "differs in: seed"),
    ],
)
def test_saved_work_is_never_mixed_with_another_job_or_dropped_unasked(
    cli, break_at, change, message
):
    break_at(3, DISK_FULL)
    cli(f"{RUN} --seed 1 --out job")
    before = sorted(Path("job").rglob("*"))
    refused = cli(f"{RUN} --out job {change}")
    assert refused.status == 2
    assert message in refused.err
    assert sorted(Path("job").rglob("*")) == before


def test_a_damaged_batch_is_run_again(cli, break_at):
    break_at(4, DISK_FULL)
    cli(f"{RUN} --seed 1 --out job")
    cut, flipped, _ = Path("job/checkpoint").glob("*.npz")
    cut.write_bytes(cut.read_bytes()[:1000])
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 0x10
    flipped.write_bytes(data)
    assert cli(f"{RUN} --seed 1 --out job --resume").status == 0
    cli(f"{RUN} --seed 1 --out unbroken")
    assert_same_tables("job", "unbroken")


def test_a_disk_that_fills_while_the_result_is_written_loses_no_batch(cli, monkeypatch):
    def flush(path):
        if "final.csv" in path.name:
            raise DISK_FULL

    with monkeypatch.context() as patch:
        patch.setattr(paths, "_flush", flush)
        assert cli(f"{RUN} --seed 1 --out job").status == 2
    monkeypatch.setattr(Checkpoint, "store", lambda *_: pytest.fail("a batch ran again"))
    assert cli(f"{RUN} --seed 1 --out job --resume").status == 0


def test_files_left_by_a_kill_between_renames_do_not_block_a_resume(cli, break_at):
    break_at(3, DISK_FULL)
    cli(f"{RUN} --seed 1 --out job")
    cli(f"{RUN} --seed 1 --out unbroken")
    Path("job/final.csv").write_bytes(Path("unbroken/final.csv").read_bytes())
    Path("job/.manifest.json.0123abcd.partial").write_bytes(
        Path("unbroken/manifest.json").read_bytes()
    )
    assert cli(f"{RUN} --seed 1 --out job --resume").status == 0
    assert_same_tables("job", "unbroken")


def test_a_job_that_fails_before_any_work_leaves_no_folder(cli):
    assert cli("run sir.toml --replicates 0 --out job").status == 2
    assert not Path("job").exists()


def test_a_killed_process_is_finished_by_the_same_command(cli):
    line = "run village --engine ssa --replicates 12000 --no-trajectories --every 30 --out job"
    process = subprocess.Popen([sys.executable, "-m", "leishsim", *line.split(), "--workers", "1"])
    while process.poll() is None and not list(Path("job").glob("checkpoint/*.npz")):
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert not Path("job/manifest.json").exists()
    seed = json.loads(Path("job/checkpoint/job.json").read_text())["seed"]
    assert cli(f"{line} --resume").status == 0
    cli(f"{line.replace('job', 'unbroken')} --seed {seed}")
    assert_same_tables("job", "unbroken")
    assert "nothing to resume" in cli(f"{line} --resume").err


@pytest.mark.parametrize(
    "line",
    ["programmes sir.toml other.toml", "fadeout sir.toml", "sweep sir.toml --vary beta=0.2,0.4"],
)
def test_a_job_is_not_resumed_with_another_event_budget(cli, break_at, line):
    Path("other.toml").write_text('extends = "sir.toml"\nparameters.beta = 0.2')
    line += " --replicates 64 --workers 1 --out job"
    break_at(2, DISK_FULL)
    cli(f"{line} --max-events 5000")
    assert "differs in: max_events" in cli(f"{line} --max-events 6000 --resume").err
    assert cli(f"{line} --max-events 5000 --resume").status == 0
