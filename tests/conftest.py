import gc
import json
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest

from leishsim.cli import main
from tests.models import SIR


def pytest_collection_finish():
    gc.freeze()  # or each full collection would search all the libraries again


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds only sir.toml."""
    monkeypatch.chdir(tmp_path)
    Path("sir.toml").write_text(SIR, encoding="utf-8")

    def run(line):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        return Outcome(ending.value.code, *capsys.readouterr())

    return run
