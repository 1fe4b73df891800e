import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq

import leishsim as ls
from tests import models

SIR = models.scenario(models.SIR)


def test_the_ode_gives_the_sirs_closed_forms_at_each_point():
    fine = SIR.with_settings(every=0.05, until=400)
    table = ls.sweep(fine, vary={"beta": [0.3, 0.6], "scale": [1, 10]}, engine="ode").to_frame()
    for point in table.itertuples():
        r0 = point.beta / 0.15
        left = brentq(lambda s, r0=r0: s - 98 * math.exp(-r0 * (1 - s / 100)), 0, 98)
        assert point.r0 == pytest.approx(r0)
        assert point.cases == pytest.approx(point.scale * (98 - left), rel=1e-6)
        assert point.peak == pytest.approx(
            point.scale * (100 - 100 / r0 * (1 + math.log(0.98 * r0))), rel=1e-4
        )
    assert "extinct_fraction" not in table


@pytest.mark.parametrize("engine", ["mesa", "ssa"])
def test_a_point_is_the_ensemble_that_simulate_gives_for_its_values(engine):
    village = ls.load("village").with_settings(until=12)
    options = {"engine": engine, "replicates": 20, "seed": 4, "workers": 1}
    point = ls.sweep(village, vary={"Im": [0, 3]}, **options).to_frame().iloc[1]
    runs = ls.simulate(village.with_values(Im=3), count_events=True, **options)
    paths, final = runs.to_frame(), runs.final()
    peaks = paths[["Eh", "Ih", "Ec", "Ic"]].sum(axis=1).groupby(paths["replicate"]).max()
    assert point["peak"] == pytest.approx(peaks.mean())
    assert point["peak_se"] == pytest.approx(peaks.sem())
    assert point["cases_human"] == pytest.approx(final["events: human infection"].mean())
    assert point["cases"] == pytest.approx(
        point["cases_human"] + final["events: dog infection"].mean()
    )
    assert point["extinct_fraction"] == runs.extinct_fraction


def test_infections_of_hosts_and_vectors_that_share_a_name_are_told_apart():
    text = ls.to_toml(ls.load("village"))
    for name in ("human infection", "dog infection", "sandfly infection from a dog"):
        text = text.replace(f'"{name}"', '"infection"')
    merged, apart = (
        ls.sweep(scenario, vary={"rho": [0.1]}, engine="ode").outcomes[["cases", "cases_dog"]]
        for scenario in (models.scenario(text), ls.load("village"))
    )
    np.testing.assert_allclose(merged, apart, rtol=1e-7)


def test_a_point_where_runs_explode_is_blank_and_the_command_says_so(cli):
    Path("rabbits.toml").write_text(models.BIRTH_DEATH)
    outcome = cli("sweep rabbits.toml --vary birth=0,9 --max-events 500 --replicates 8 --json")
    assert outcome.status == 2
    assert [(p["final_X"] is None, p["unfinished"]) for p in outcome.json["points"]] == [
        (False, 0),
        (True, 8),
    ]


def test_a_heat_map_puts_each_value_at_its_coordinates():
    points = pd.DataFrame({"beta": [0.6, 0.3, 0.3, 0.6], "gamma": [0.1, 0.5, 0.1, 0.5]})
    ax = ls.sweep(SIR, points=points, engine="ode").plot("r0", ax=Figure().add_subplot())
    np.testing.assert_allclose(ax.images[0].get_array(), [[3, 6], [0.6, 1.2]])
    assert (ax.get_xlabel(), [t.get_text() for t in ax.get_yticklabels()]) == (
        "beta",
        ["0.1", "0.5"],
    )


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("0:1:11", [i / 10 for i in range(11)]),
        ("0.2,1/4", [0.2, 0.25]),
        ("0.01:1:3:log", [0.01, 0.1, 1]),
    ],
)
def test_vary_takes_ranges_and_lists(cli, written, values):
    outcome = cli(f"sweep sir.toml --vary beta={written} --engine ode --json")
    assert [point["beta"] for point in outcome.json["points"]] == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "either `--vary` or `--points`"),
        ("--vary betta=1,2", "Did you mean 'beta'"),
        ("--vary beta=0,1,0,2", "decimals with a point"),
        ("--vary beta=0,05", "decimals with a point"),
        ("--vary beta=0,1:0,5:3", "decimals with a point: 0.1"),
        ("--vary beta=0:1", "FROM:TO:COUNT"),
        ("--vary gamma=1,-1", "at gamma = -1.0, transition 'recovery'"),
        ("--vary beta=0:1:999 --vary gamma=0:1:999", "past the limit"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(cli, options, message):
    outcome = cli(f"sweep sir.toml {options}")
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    "raw",
    [
        b"beta,S\n0.25,1000\n0.5,20\n",
        b"# beta, by hand\nbeta,S\n0.25,1000\n#0.3,10\n# too slow,\n0.5,20\n",
        "Cenários\r\n\r\nbeta;S;\r\n0,25;1000;\r\n;;\r\n0,5;20;\r\n".encode("cp1252"),
        'beta\tS\n"0.25"\t1e3\n.5\t 20\n'.encode("utf-16"),
        b'\xef\xbb\xbfbeta,S\n"0,25",1000\n"0,5",20',
    ],
)
def test_a_table_of_points_is_read_however_it_was_saved(tmp_path, raw):
    (tmp_path / "points.csv").write_bytes(raw)
    points = ls.sweep(SIR, points=tmp_path / "points.csv", engine="ode").points
    assert points.to_dict("list") == {"beta": [0.25, 0.5], "S": [1000, 20]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta;S\n0,5;1.000\n", "line 2, S: '1.000' can be read two ways"),
        ("beta;S\n1;2,500\n", "can be read two ways"),
        ("beta,S\n0,5,20\n", "more values than there are names"),
        ("beta,S\n0.5,\n", "line 2, S: expected a number"),
        ("beta,gama\n1,1\n", "Did you mean 'gamma'"),
        ("beta,S\n#DIV/0!,40\n0.5,20\n", "line 2, beta: expected a number, not '#DIV/0!'"),
        ("beta;S\n0,5;20\n#N/D;#N/D\n", "line 3, beta: expected a number"),
        ("beta\n#¡VALOR!\n0.5\n", "line 2, beta: expected a number"),
        ("beta,S\n####,40\n", "line 2, beta: expected a number"),
        ("beta,beta\n1,2\n", "heads two columns"),
        ("1,2\n", "no row is a header"),
    ],
)
def test_an_ambiguous_table_of_points_is_refused(tmp_path, text, message):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(ls.InputError, match=message):
        ls.sweep(SIR, points=tmp_path / "points.csv", engine="ode")
