"""Runs a script in experiments/ as a user would, but in this process to spare the imports."""

import runpy
import sys
from pathlib import Path
from unittest import mock

import pandas as pd

FOLDER = Path(__file__).parent.parent / "experiments"


def run_quickly(name, out):
    """Its tables by name, once it has also drawn a figure."""
    script = str(FOLDER / f"{name}.py")
    with (
        mock.patch.object(sys, "argv", [script, "--quick", "--out", str(out)]),
        mock.patch.object(sys, "path", [str(FOLDER), *sys.path]),
    ):
        runpy.run_path(script, run_name="__main__")
    assert list((out / name).glob("*.png"))
    return {path.stem: pd.read_csv(path) for path in (out / name).glob("*.csv")}
