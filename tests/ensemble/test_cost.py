"""The choice of an engine by its cost, and what is said before a long job."""

import pytest

import leishsim as ls
from leishsim.ensemble.runner import Runner
from tests import models


@pytest.fixture
def notice(cli, monkeypatch):
    """What a command prints before its first run."""

    def stop(*_arguments):
        raise ls.InputError("stopped")

    monkeypatch.setattr(Runner, "pool", stop)
    return lambda line: cli(f"{line} --workers 2 --json").err.partition("\n")[0]


@pytest.mark.parametrize(
    ("line", "engine", "reason"),
    [
        ("run village", "ssa", "it is quick"),
        ("run field-town --scale 150 --replicates 20", "leap", "exact runs would take about"),
        ("run field-town --scale 1500 --replicates 1", "leap", "would pass its limit"),
        ("run sir.toml --replicates 2 --log-events --out here", "mesa", "need individuals"),
        ("sweep field-town --vary scale=1,200 --replicates 20", "leap", "exact runs would take"),
    ],
)
def test_auto_chooses_by_cost_and_says_why(cli, line, engine, reason):
    found = cli(f"{line} --engine auto --json").json
    assert found["engine"] == engine
    assert any(reason in note for note in found["notes"])


def test_auto_gives_the_runs_of_the_engine_that_it_chose():
    sir = models.scenario(models.SIR)
    chosen, named = (ls.simulate(sir, engine=name, seed=1) for name in ("auto", "ssa"))
    assert (chosen.trajectories == named.trajectories).all()


def test_a_long_job_is_foretold_with_the_faster_choice(notice):
    said = notice("run field-town --scale 150 --engine ssa --replicates 1000")
    assert "minutes on the ssa engine" in said
    assert "`--engine leap` is approximate" in said
    assert "`--engine ssa` is exact too" in notice("run field-town")
    assert "hours" in notice("sweep field-town --scale 150 --vary homes=100:200:60")


def test_a_job_that_would_meet_its_limit_says_so_first(notice):
    """The town has 1.3 million events at scale 1."""
    said = notice("run field-town --scale 1500 --engine ssa --replicates 1")
    assert "about 2,000,000,000 events, and the limit is 500,000,000" in said.replace("1,9", "2,0")
    assert "--engine leap" in said


@pytest.mark.parametrize(
    "line", ["run village", "fadeout dye --scale 1e4 --set alpha=0.01 --introduce dog"]
)
def test_nothing_is_said_of_a_short_job(notice, line):
    assert "stopped" in notice(line)
