"""Exit status 1 only ever means `differ`."""

import asyncio
import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import leishsim as ls
from tests.models import IMMIGRATION_DEATH


class Failing(io.StringIO):
    def __init__(self, code):
        super().__init__()
        self.code = code

    def write(self, text):
        raise OSError(self.code, os.strerror(self.code))


class UnprintableError(ls.InputError):
    def __str__(self):
        raise MemoryError


def leishsim(line, **options):
    return subprocess.run([sys.executable, "-m", "leishsim", *line.split()], text=True, **options)


@pytest.mark.parametrize(
    "error",
    [
        ZeroDivisionError(),
        EOFError(),
        typer.Abort(),
        typer.Exit(1),
        SystemExit(0),
        SystemExit(1),
        SystemExit("a library gives up"),
        asyncio.CancelledError(),
        BrokenPipeError(errno.EPIPE, "a pipe that is not standard output"),
        UnprintableError("cause"),
    ],
    ids=lambda error: type(error).__name__,
)
def test_a_crash_is_never_taken_for_a_verdict(cli, monkeypatch, error):
    def crash(*_, **__):
        raise error

    monkeypatch.setattr(ls, "cross_check", crash)
    outcome = cli("compare sir.toml")
    assert outcome.status == 70
    assert isinstance(error, UnprintableError | typer.Exit) or type(error).__name__ in outcome.err


@pytest.mark.parametrize("library", ["lazy_loader", "typer"])
def test_a_broken_installation_is_named(tmp_path, library):
    (tmp_path / f"{library}.py").write_text("import a_part_that_is_missing")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = leishsim("list", env=os.environ | {"PYTHONPATH": path}, capture_output=True)
    assert done.returncode == 70
    assert "Install leishsim again" in done.stderr


@pytest.mark.parametrize(
    ("line", "status"), [("--help", 0), ("show village --toml", 0), ("run --no-such-option", 2)]
)
def test_a_process_whose_pipes_are_closed_keeps_its_status(line, status):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        assert leishsim(line, stdout=pipe, stderr=pipe).returncode == status


@pytest.mark.parametrize(
    ("stream", "status"),
    [(Failing(errno.EPIPE), 0), (Failing(errno.EINVAL), 0), (None, 0), (Failing(errno.ENOSPC), 2)],
    ids=["closed pipe", "closed pipe on Windows", "no stream", "full disk"],
)
def test_text_that_cannot_be_printed_costs_no_result(cli, monkeypatch, stream, status):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        outcome = cli("run sir.toml --engine ode --out job")
    assert (outcome.status, "cannot print the result" in outcome.err) == (status, bool(status))
    assert "summary" in ls.open_result("job").tables


def test_a_closed_pipe_does_not_hide_a_verdict(cli, monkeypatch):
    Path("birds.toml").write_text(IMMIGRATION_DEATH)
    with monkeypatch.context() as patch:
        for name in ("stdout", "stderr"):
            patch.setattr(sys, name, Failing(errno.EPIPE))
        outcome = cli(
            "compare birds.toml --against birds.toml --set arrival=30 --check trajectory "
            "--replicates 40 --seed 1 --workers 1 --json"
        )
    assert outcome.status == 1
