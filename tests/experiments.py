"""Runs a script in experiments/ as a user would, but in this process to spare the imports."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pandas as pd

FOLDER = Path(__file__).parent.parent / "experiments"


def load_script(name, run_name=None):
    """The names that it defines."""
    with mock.patch.object(sys, "path", [str(FOLDER), *sys.path]):
        return SimpleNamespace(**runpy.run_path(str(FOLDER / f"{name}.py"), run_name=run_name))


def run_script(name, out, *options):
    """Its tables by name, once it has also drawn a figure."""
    with mock.patch.object(sys, "argv", [name, *options, "--out", str(out)]):
        load_script(name, run_name="__main__")
    assert list((out / name).glob("*.png"))
    return {path.stem: pd.read_csv(path) for path in (out / name).glob("*.csv")}


def run_quickly(name, out):
    return run_script(name, out, "--quick")
