"""What a fit says of itself. Advice is tested by following it."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from leishsim.inference.observed import Observed
from leishsim.inference.ode.diagnostics import Residuals
from leishsim.inference.ode.prediction import poisson_bands
from leishsim.inference.ode.profiles import Inference
from tests import models
from tests.inference.test_fit import quick_fit, series
from tests.laws import FALSE_ALARM
from tests.studies.test_programmes import COLLARS

# Half of the dogs are always infected, so R0 is 2, and people have about 50 cases a year.
TOWN = """
time_unit = "year"
until = 5
infected = ["Ih", "I"]
populations = { human = ["Sh", "Ih"], dog = ["S", "I"] }
labels = { I = "Infected dogs" }
initial = { Sh = 50000, S = 50, I = 50 }
parameters.spill = { value = 0.002, about = "infection of people; a guess" }
parameters.beta = { value = 2, range = [1.5, 3] }
transitions = [
  { from = "Sh", to = "Ih", rate = "spill * I / N_dog", by = "I" },
  { from = "Ih", to = "Sh", rate = 12 },
  { from = "S", to = "I", rate = "beta * I / N_dog", by = "I" },
  { from = "I", to = "S", rate = 1 },
]
"""
STEADY = series([48, 55, 44, 52, 50])


def table(counts, first=2010):
    rows = (f"{first + position},{count}" for position, count in enumerate(counts))
    Path("cases.csv").write_text("\n".join(["ano,casos", *rows]))


@pytest.mark.verify
def test_a_towns_cases_in_a_village_ask_for_the_population_and_flatter_no_programme(cli):
    table([95, 110, 88, 104, 99], first=2015)
    command = "fit field-town --cases human=cases.csv --seed 1 --starts 1 --replicates 1"
    text = " ".join(cli(f"{command} --out A").out.split())
    assert text.startswith("What is the population of this place?")
    for shown in (text, Path("A/report.html").read_text("utf-8")):
        for part in ("8.3 % of 1,200", "362 times", "`--population N`", "R0 was assumed"):
            assert part in shown
        assert "5.9 to 5.9" not in shown
        assert "chance that an infectious bite makes a person ill" in shown

    # Collars that were written for the unfitted town are credited with their own work only.
    Path("collars.toml").write_text(f'extends = "field-town"\n{COLLARS}')
    found = cli("programmes A/fitted.toml collars.toml --engine ode --json").json
    assert "is 496. The most are averted by collars: 126." in found["headline"]
    assert [x["name"] for x in found["replaced"]["collars"]] == ["to_human"]
    assert "differs from the baseline in to_human" in found["notes"][0]

    kept = cli("programmes A/fitted.toml collars.toml --engine ode --as-written --json").json
    assert round(kept["programmes"][1]["averted_human"]["value"]) == 495
    assert kept["headline"].startswith("collars differs from the baseline in to_human")
    assert "495" not in kept["headline"]

    found = cli(f"{command} --population 170000 --out B --json").json
    assert found["warnings"] == []
    r0 = found["estimates"]["r0_cycle"]
    assert (r0["assumed"], r0["low"], r0["high"], found["unidentified"]) == (True, None, None, [])
    assert found["assumed"]["r0_cycle"] == pytest.approx(5.9, rel=1e-3)
    assert {"to_dog", "to_human"} & found["assumed"].keys() == {"to_dog"}
    assert found["predictions"][0]["expected"] == pytest.approx(99.2, rel=0.02)
    assert ls.load("B/fitted.toml").initial_counts["Sh"] == found["population"]["human"] == 170_000


def test_r0_is_assumed_unless_an_estimate_moves_it():
    town = models.scenario(TOWN)
    zeros = quick_fit(town, {"human": series([0, 0, 0])})
    assert zeros.estimates["r0"].assumed
    assert "assumed, not estimated" in zeros._repr_html_()
    start = quick_fit(town, {"human": STEADY}, estimate=["spill", "I"])
    assert start.estimates["r0"].assumed
    assert [start.estimates[name].about for name in ("spill", "I")] == [
        "infection of people",
        "initial count before scaling: Infected dogs",
    ]
    assert start.scenario.parameter_notes["spill"].startswith("infection of people; fitted")
    narrow = quick_fit(town, {"human": STEADY}, estimate={"beta": (1.995, 2.005)})
    assert not narrow.estimates["r0"].assumed


def test_the_rate_falls_as_the_population_grows_and_an_estimate_far_from_its_range_is_named():
    town = models.scenario(TOWN).with_settings(scale=3)
    for population, people in ((25_000, 25_000), ({"dog": 200}, 100_000)):
        result = quick_fit(town, {"human": STEADY}, population=population)
        assert result.estimates["spill"].value == pytest.approx(2 * 49.8 / people, rel=2e-3)
        assert not result.warnings
    (warning,) = quick_fit(models.scenario(TOWN), {"dog": series([125, 88, 90, 89, 88])}).warnings
    assert "far outside its range of 1.5 to 3" in warning
    assert "`population={'dog': N}`" in warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--estimate spill --estimate spill=0.001:0.01", "'spill' is given twice"),
        ("--population 170.000", "digits alone"),
        ("--population dog=0", "at least 1"),
        ("--population dgo=5", "Did you mean 'dog'"),
        ("--population women=5 --scale 2", "leave out `--scale`"),
        ("--population 900", "`--population women=900` or `--population dog=900`"),
    ],
)
def test_an_unclear_request_is_refused(cli, options, message):
    table([3, 4, 5])
    Path("town.toml").write_text(TOWN.replace("human", "women"))
    assert message in cli(f"fit town.toml --cases women=cases.csv {options}").err


def test_a_name_given_twice_is_refused_in_python_too():
    with pytest.raises(ls.InputError, match="given twice"):
        quick_fit(models.scenario(TOWN), {"human": STEADY}, estimate=["spill", "spill"])


def test_a_start_out_of_balance_is_named_with_the_worst_miss_and_the_remedy_works(cli):
    table([180, 150, 140, 100, 70, 55, 45, 40, 35, 30])
    command = "fit araguaina-2015 --cases human=cases.csv --seed 1 --starts 1 --replicates 1 --json"
    found = cli(command).json
    miss = next(x["values"] for x in found["messages"] if x["code"] == "Diagnostic.worst_miss")
    assert (miss["period"], miss["observed"]) == ("2010", 180)
    assert "in 2010, with 3,186 cases expected and 180 reported" in found["warnings"][0]
    assert "initial state that is out of balance" in found["warnings"][0]
    mended = cli(f"{command} {re.search('`(.*?)`', found['warnings'][0])[1]}").json
    assert all(abs(row["expected"] / row["cases"] - 1) < 0.2 for row in mended["predictions"])
    assert "poor" not in mended["headline"]


@pytest.mark.parametrize(
    ("cases", "cause"),
    [
        (series([100, 104, 95, 30, 28, 33]), "sudden change of level"),
        (series([12, 12, 10, 6, 2, 1, 0, 1, 2, 6, 10, 12] * 2, months=1), "seasonal pattern"),
    ],
)
def test_a_step_and_seasons_are_named_and_the_line_to_write_works(cases, cause, monkeypatch):
    monkeypatch.setattr(Inference, "_log_r0", lambda *_: (np.nan, np.nan))  # slow, and not judged
    (warning,) = quick_fit(models.scenario(TOWN), {"human": cases}).warnings
    assert cause in warning
    mended = quick_fit(models.scenario(TOWN, re.search("`(.*?)`", warning)[1]), {"human": cases})
    assert list(mended.predictions["expected"]) == pytest.approx(list(cases["cases"]), 0.1, 0.1)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([10, 18, 30, 42, 50, 56, 60], "is a trend"),
        ([50, 52, 47, 200, 51, 45], "Check that count"),
        ([100, 20, 150, 30, 140, 15], "follow no pattern"),
    ],
)
def test_other_causes_are_told_apart(counts, cause):
    assert cause in quick_fit(models.scenario(TOWN), {"human": series(counts)}).warnings[0]


def test_poisson_counts_are_seldom_called_a_poor_fit_and_a_trend_always_is():
    town, generator = models.scenario(TOWN), np.random.default_rng(1)

    def poor(means):
        counts = generator.poisson(means)
        data = Observed.of_cases(town, {"human": series(counts)})
        return Residuals(data, np.full(len(counts), counts.mean()), 1).is_poor

    assert sum(poor([8] * 10) for _ in range(50)) <= stats.binom.isf(FALSE_ALARM, 50, 0.01)
    assert all(poor(np.linspace(1000, 600, 10)) for _ in range(10))


def test_the_band_of_a_large_place_is_the_negative_binomials():
    band = poisson_bands(np.full(50, 100.0), 0.1, seed=1).median()
    assert list(band) == pytest.approx(stats.nbinom.ppf([0.025, 0.5, 0.975], 10, 10 / 110), abs=1)


def test_a_part_of_a_year_is_left_out_and_the_readers_notes_are_shown(cli):
    Path("town.toml").write_text(TOWN.replace("human", "pessoas"))
    Path("cases.csv").write_text(
        "Ano;Casos humanos;Obitos\n2021;30;1\n2022;28;0\n2023;33;2\n2024;31;1\n2025;9;0\n"
        "Dados atualizados em: 15/04/2025, parciais\n"
    )
    outcome = cli("fit town.toml --cases cases.csv --population 25000 --starts 1 --out A --seed 1")
    assert ls.load("A/fitted.toml").parameters["spill"] == pytest.approx(2 * 30.5 / 25000, rel=2e-3)
    for shown in (" ".join(outcome.out.split()), Path("A/report.html").read_text("utf-8")):
        for part in ("only part of 2025", "is taken for the cases of", "The header is line 1"):
            assert part in shown


def test_a_guess_of_the_vector_is_shown_with_a_fit_and_with_programmes():
    guessed = models.scenario(
        """
        time_unit = "year"
        until = 3
        infected = ["I", "Im"]
        populations = { dog = ["S", "I"], mosquito = ["Sm", "Im"] }
        parameters = { bite = 3 }
        initial = { S = 50, I = 50, Sm = 70, Im = 30 }
        transitions = [
          { from = "S", to = "I", rate = "bite * Im / N_mosquito", by = "Im" },
          { from = "Sm", to = "Im", rate = "I / N_dog", by = "I" },
          { from = "I", to = "S", rate = 1 },
          { from = "Im", to = "Sm", rate = 1 },
        ]
        """
    )
    for result in (
        quick_fit(guessed, {"dog": series([48, 50, 51])}, likelihood="poisson"),
        ls.programmes(guessed, [guessed.with_values(bite=2)], engine="ode"),
    ):
        assert 'vectors = ["mosquito"]' in " ".join(result.to_dict()["notes"])
