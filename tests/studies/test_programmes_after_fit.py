"""Programmes from a fit's last observation, against a control whose effect is known.

Susceptible dogs are infected at the hazard `force`, and nothing else happens. So each is a case
with probability 1 - exp(-force T), where T is the time for which it is unprotected. A mean may be 4
standard errors from its value, so all the comparisons together fail by chance once in 1,000 times.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import leishsim as ls
from leishsim.files.result_folder import write_result
from leishsim.messages.runs import RunsMessage
from tests.inference.test_forecast import has_mean, posterior_of
from tests.models import scenario

TOWN = """
name = "town"
time_unit = "month"
until = 1
first_year = 2015
infected = ["I", "Z"]
populations = { dog = ["S", "I"], source = ["Z"] }
vectors = ["source"]
parameters = { force = 0.01, force_drift = 0, cover = 1 }
initial = { S = 5, Z = 1 }
observations = [{ name = "y", event = "infection", distribution = "poisson" }]
transitions = [{ name = "infection", from = "S", to = "I", rate = "cover * force * Z", by = "Z" }]
"""
COLLARS = 'controls = [{ kind = "collars", coverage = 1, lasts = 1e12, efficacy = %s }]'
DOGS = 100_000


def fitted(*more, **draws):
    return posterior_of(scenario(TOWN, *more), [12, 24], counts=[DOGS, 0, 1], **draws)


def cases(hazard):
    return DOGS * -np.expm1(-hazard)


@pytest.fixture
def compare(tmp_path):
    def run(posterior, *texts, replicates=40, **options):
        files = [tmp_path / f"{name}.toml" for name in "abc"[: len(texts)]]
        for file, text in zip(files, texts, strict=True):
            file.write_text(text, encoding="utf-8")
        options = {"engine": "leap", "step": 1, "seed": 1, "progress": False} | options
        return ls.programmes(posterior, files, replicates=replicates, workers=1, **options)

    return run


def test_a_control_starts_at_the_last_observation_or_at_its_date(compare):
    later = ("1, start = 2018-07-01", '1, start = "18 months"')
    found = compare(fitted(), *(COLLARS % x for x in ("0.5", *later)), until="2019-01")
    assert has_mean(found.averted["a"], cases(0.24) - cases(0.12))
    for name in "bc":
        assert has_mean(found.averted[name], cases(0.24) - cases(0.18))
        assert not has_mean(found.averted[name], cases(0.24) - cases(0.17))
    percent = found.percent_averted["a"]
    assert percent.low < 100 * (1 - cases(0.12) / cases(0.24)) < percent.high < percent.low + 5
    assert found.outcomes["a"]["collars_fitted"].value == DOGS
    assert "'collars' from 2018-07-01" in found.notes[3]
    assert has_mean(found.over_time["b"]["cases_dog"][:, 0], cases(0.12))


def test_the_interval_has_the_uncertainty_of_the_fit_and_is_paired(compare):
    forces = np.linspace(0.002, 0.02, 200)
    found = compare(fitted(draws=200, force=forces), COLLARS % 0.5, replicates=200)
    exact = np.quantile(cases(24 * forces) - cases(12 * forces), [0.025, 0.975])
    interval, error = (x["a"]["averted_dog"] for x in (found.outcomes, found.means))
    # Chance moves one run's difference by about 200, and the ends are 12,000 apart.
    assert [interval.low, interval.high] == pytest.approx(exact, abs=600)
    assert error.high - error.low < (exact[1] - exact[0]) / 8
    assert [x.name for x in found.drivers["a"]] == ["force"]


@pytest.mark.parametrize(
    "text",
    [
        COLLARS % "{ value = 0.5, range = [0, 0.8] }",
        f"{TOWN.replace('cover = 1', 'cover = 1, e = { value = 0.5, range = [0, 0.8] }')}\n"
        + COLLARS % '"e"',
    ],
    ids=["in the control", "as a parameter"],
)
def test_the_range_of_a_control_goes_into_the_interval(compare, text):
    found = compare(fitted(), text, replicates=100)
    (averted,), (drivers,) = found.averted.values(), found.drivers.values()
    efficacy = 1 + np.log1p(-(cases(0.24) - averted) / DOGS) / 0.24
    assert has_mean(efficacy, 0.4)
    assert has_mean((efficacy - 0.4) ** 2, 0.8**2 / 12)
    assert drivers[0].range == (0, 0.8)


def test_every_programme_has_the_same_drift(compare):
    """The second programme's draws need a job each, and those of the others do not."""
    posterior = fitted(drifted={"force": 0.001}, draws=8, force_drift=np.linspace(0.9, 1, 8))
    halved = 'campaigns = [{ at = 0, set = { cover = "0.5 + force_drift / 1e9" } }]'
    found = compare(posterior, COLLARS % 0.5, halved, replicates=8)
    first, *others = (-np.log1p(-x["cases_dog"].sum(1) / DOGS) for x in found.over_time.values())
    assert first.max() > 2 * first.min()
    for hazards in others:
        assert hazards == pytest.approx(first / 2, rel=0.25)


@pytest.mark.verify
def test_a_control_in_one_place_beside_an_older_one(compare, tmp_path):
    old = 'controls = [{ kind = "collars", name = "old", coverage = 0, lasts = 9, efficacy = 1 }]'
    model = scenario(TOWN, 'places.rows = [{ name = "a" }, { name = "b" }]', old)
    counts = [DOGS * (name == "S") + (name == "Z") for name in model.compartments]
    posterior = posterior_of(model, [12, 24], counts=counts, places=["a", "b"])
    found = compare(posterior, COLLARS % '1, places = ["b"], when = "N_dog > 5"')
    inside, outside = (found.by_place["a"][name] for name in "ba")
    assert inside["cases_dog"].high == 0
    assert outside["cases_dog"].low < cases(0.24) < outside["cases_dog"].high
    assert inside["averted_dog"].low < cases(0.24) < inside["averted_dog"].high
    assert "Place by place" in ls.save(found, tmp_path / "out").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (COLLARS % '1, start = "2016-12"', "before the last observation, 2017-01-01"),
        (COLLARS % '1, start = "2030-01"', "Give a later"),
        (COLLARS % '1, start = "01/03/2018"', "year first"),
        (COLLARS % "1, start = 2018-03", "needs quotes"),
        (COLLARS % "{ range = [0, 1] }", "a table such as"),
        (COLLARS % "{ value = 1, range = [0, 2] }", "range"),
        ("campaigns = [{ at = 1, set = { force = 0 } }]", "drifts in this fit"),
        (TOWN, "that the fitted scenario lacks"),
    ],
)
def test_what_cannot_be_put_on_a_fit_is_refused(compare, text, words):
    with pytest.raises(ls.InputError, match=words):
        compare(fitted(drifted={"force": 0.01}), text)


def test_a_file_for_another_town_gives_only_its_controls(compare, tmp_path):
    other = TOWN.replace('"month"', '"day"').replace("first_year = 2015", "")
    (tmp_path / "other.toml").write_text(other, encoding="utf-8")
    text = 'extends = "other.toml"\nparameters.force = 9\n' + COLLARS % '1, start = "2018-01"'
    found = compare(fitted(), text)
    assert has_mean(found.averted["a"], cases(0.24) - cases(0.12))
    assert "a also changes force." in found.warnings[-1]


def test_dates_in_an_ordinary_scenario():
    more = "campaigns = [{ at = [2015-03-01, '2016-01'], set = { cover = 0 } }]"
    model = scenario(TOWN.replace("until = 1", 'until = "2017-01"'), more)
    assert (model.campaigns[0].at, model.until) == ((2, 12), 24)
    assert model.with_settings(until="2015-07").until == 6
    moved = ls.with_controls(replace(scenario(TOWN), first_year=2014), model)
    assert moved.campaigns[0].at == (14, 24)
    with pytest.raises(ls.InputError, match="needs `first_year`"):
        scenario(TOWN.replace("first_year = 2015", ""), more)
    with pytest.warns(ls.InputWarning, match='write "2018-01"'):
        scenario(TOWN, COLLARS % "1, start = 2018")


def test_both_verbs_on_a_folder(cli):
    own, chosen = fitted(), [{"code": str(RunsMessage.given_step)}]
    said = {"warnings": ["It is bad."], "step": 0.75, "scheme": "split", "messages": chosen}
    details = {"kind": "fit", "result": said, **own.details}
    write_result(
        Path("fit"),
        scenario=own.scenario,
        details=details,
        tables=own.tables,
        texts={},
        overwrite=False,
    )
    Path("a.toml").write_text(COLLARS % "{ value = 0.5, range = [0, 1] }", encoding="utf-8")
    how = "--until 2018-01 --replicates 8 --seed 1 --json"
    found = cli(f"programmes fit a.toml --set collars_efficacy=1 {how}").json
    assert found["programmes"][1]["cases_dog"]["high"] == 0
    assert (found["start_date"], found["end_date"]) == ("2017-01-01", "2018-01-01")
    assert found["step"] == 0.75
    assert found["warnings"][0].endswith("It is bad.")
    (year,) = cli(f"forecast fit {how}").json["predictions"]
    assert year["mean"] == pytest.approx(cases(0.12), abs=4 * math.sqrt(2 * cases(0.12) / 8))
    assert "comes from the fit" in cli("programmes fit a.toml --set force=1").err
