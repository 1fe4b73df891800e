"""The home folder as `~`, destinations that cannot be written, and files in place of printing."""

import errno
from pathlib import Path

import pytest

import leishsim as ls
from tests.models import SIR

RECIPE = "recipe --human-cases 5 --dog-cases 50 --humans 9000 --name Araguaína"


@pytest.fixture
def home(cli, monkeypatch):
    folder = Path("home").absolute()
    folder.mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(folder))
    (folder / "sir.toml").write_text(SIR)
    (folder / "points.csv").write_text("beta\n0.2\n0.4\n")
    (folder / "cases.csv").write_text("year,cases\n2018,3\n2019,4\n")
    yield folder
    assert not Path("~").exists()


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("run ~/sir.toml --engine ssa --replicates 2 --out=~/a/b", "a/b/trajectories.parquet"),
        ("sweep sir.toml --engine ode --points=~/points.csv --out=~", "sweep.csv"),
        ("export sir.toml --sbml=~/sir.xml", "sir.xml"),
        ("export sir.toml --latex ~/sir.tex", "sir.tex"),
        ("show sir.toml --out=~/copy.toml", "copy.toml"),
        (f"{RECIPE} --out=~/town.toml", "town.toml"),
    ],
)
def test_a_tilde_in_a_flag_is_the_home_folder(cli, home, line, written):
    assert cli(line).status == 0
    assert (home / written).is_file()


def test_a_tilde_in_python_is_the_home_folder(home):
    runs = ls.simulate(ls.load("~/sir.toml"), engine="ssa", replicates=2, checkpoint="~/saved")
    assert (home / "saved" / "job.json").is_file()
    assert ls.save(runs, "~/result") == home / "result" / "report.html"
    assert len(ls.open_result("~/result").table("final")) == 2
    assert ls.read_cases("~/cases.csv").total == 7
    with pytest.raises(ls.InputError, match=r"mean '~/sir\.toml'"):
        ls.load("~/sri.toml")


@pytest.mark.parametrize(
    ("out", "cause"),
    [("new/" + "x" * 300, "cannot write in"), ("sir.toml/a", "not a folder"), (".", "sweep.csv")],
    ids=["a name too long", "below a file", "a file of the user's in the way"],
)
def test_a_destination_is_refused_before_the_work(cli, monkeypatch, out, cause):
    monkeypatch.setattr(ls, "sweep", lambda *_, **__: pytest.fail("the work began"))
    Path("sweep.csv").write_text("beta\n0.2\n")
    outcome = cli(f"sweep sir.toml --points sweep.csv --out {out}")
    assert (outcome.status, cause in outcome.err) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["sir.toml", "sweep.csv"]


def test_a_full_disk_is_found_before_the_work(cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(ls, "simulate", lambda *_, **__: pytest.fail("the work began"))
    monkeypatch.setattr(Path, "write_bytes", full)
    assert "No space left on device. Choose another `--out`" in cli("run sir.toml").err


@pytest.mark.parametrize("line", [RECIPE, "show sir.toml --toml", "show sir.toml --equations"])
def test_out_writes_what_would_be_printed_and_replaces_nothing_unasked(cli, line):
    Path("mine").write_text("notes")
    assert (cli(f"{line} --out mine").status, Path("mine").read_text()) == (2, "notes")
    assert cli(f"{line} --out mine --overwrite").out == ""
    assert Path("mine").read_text(encoding="utf-8") == cli(line).out


def test_show_writes_a_scenario_file_unless_told_otherwise(cli):
    cli("show village --set rho=0.5 --out copy.toml")
    assert ls.load("copy.toml") == ls.load("village").with_values(rho=0.5)
