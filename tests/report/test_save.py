import pandas as pd
import pytest

import leishsim as ls
from tests.models import SIR, scenario


@pytest.mark.parametrize("engine", ["mesa", "ssa", "ode"])
def test_runs_come_back_from_their_folder(tmp_path, engine):
    sir = scenario(SIR.replace('"R"', '"NA"')).with_settings(until=20, every=2.5, scale=2)
    runs = ls.simulate(sir, engine=engine, replicates=7, seed=2**60 + 1, workers=1)
    ls.save(runs, tmp_path / "São Luís")
    saved = ls.open_result(tmp_path / "São Luís")
    assert {path.name for path in saved.folder.iterdir()} == {
        "manifest.json",
        "summary.csv",
        "final.csv",
        "trajectories.parquet",
        "report.html",
    }
    assert (saved.scenario, saved.manifest["seed"]) == (sir, runs.seed)
    assert saved.manifest["versions"]["leishsim"] == ls.__version__
    tables = {
        "summary": runs.summary(),
        "final": runs.final().astype({"stop_reason": str}),
        "trajectories": runs.to_frame(),
    }
    for name, frame in tables.items():
        pd.testing.assert_frame_equal(saved.table(name), frame, check_dtype=False, check_exact=True)


def test_an_analysis_saves_its_equilibria(tmp_path):
    ls.save(ls.analyze(scenario(SIR)), tmp_path)
    [row] = ls.open_result(tmp_path).table("equilibria").to_numpy().tolist()
    assert row == ["disease-free", False, 100, 0, 0]
