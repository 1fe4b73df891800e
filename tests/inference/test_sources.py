"""How tables reach a fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import leishsim as ls
from leishsim.inference.case_series import CaseSeries, series_in
from leishsim.inference.sources import data_from
from tests.inference.test_ode_fit import REPORTS, catalytic

QUICK = "--estimate beta --starts 1 --replicates 2 --seed 1 --likelihood poisson --json"


def test_whose_cases_a_column_holds_is_said(tmp_path):
    (tmp_path / "a.csv").write_text(
        "ano;Casos em cães;casos_LVH;Casos humanos por 100 mil\n2019;30;2;1,5\n", "utf-8"
    )
    series = series_in(tmp_path / "a.csv", ls.load("village"))
    assert {name: cases.total for name, cases in series.items()} == {"human": 2, "dog": 30}
    assert "'Casos em cães' is taken for the cases of 'dog'" in series["dog"].notes[0]


@pytest.mark.parametrize(
    "headers", ["casos humanos;casos humanos graves", "casos humanos e caninos;exames"]
)
def test_a_doubt_about_whose_cases_they_are_is_a_question(tmp_path, headers):
    (tmp_path / "a.csv").write_text(f"ano;{headers}\n2019;30;2\n")
    with pytest.raises(ls.InputError, match=r"'human': read_cases.*casos humanos"):
        series_in(tmp_path / "a.csv", ls.load("village"))


def test_a_fit_takes_named_columns_and_leaves_out_a_part_year(cli):
    Path("a.csv").write_text("t;x;y\n2023;3;1\n2024;4;1\n2025;9;1\nAtualizado em: 15/04/2025\n")
    found = cli(
        f"fit sir.toml --cases infection=a.csv --column x --period-column infection=t {QUICK}"
    ).json
    assert [row["cases"] for row in found["predictions"]] == [3, 4, None]
    assert any("only part of 2025" in note for note in found["notes"])


@pytest.mark.parametrize(("year", "first_sunday"), [(2019, -2), (2020, -3), (2021, 2), (2023, 0)])
def test_each_week_is_seven_of_the_models_days(cli, year, first_sunday):
    rows = "".join(f"{year};{week};1\n" for week in range(1, 53))
    Path("a.csv").write_text(f"ano;semana;casos\n{rows}{year + 1};2;1\n")
    series = ls.read_cases("a.csv", blank_is_zero=True).series()
    scenario = ls.load("sir.toml")
    data = CaseSeries.of(scenario, {"infection": series}, through=year)
    assert data.first_year == year
    assert data.table["fitted"].sum() == (53 if year == 2020 else 52)
    starts, ends = np.array(data.period_ends)
    np.testing.assert_allclose(ends - starts, 7)
    np.testing.assert_allclose(starts[1], first_sunday + 7)


@pytest.mark.parametrize(("heading", "cell"), [("date", 43862), ("time", "01/02/2020")])
def test_a_date_in_another_form_is_not_taken_for_a_time(heading, cell):
    with pytest.raises(ls.InputError, match="expected a date such as 2020-03-15"):
        data_from(pd.DataFrame({heading: [cell], "reports": [3]}), catalytic(REPORTS))
