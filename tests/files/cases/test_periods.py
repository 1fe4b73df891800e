"""Weeks, longer periods made of shorter ones, and periods that a file covers only in part."""

from datetime import date, timedelta

import numpy as np
import pytest

import leishsim as ls
from leishsim.files.cases.periods import Period, span

WEEKS = {"2020-W53": 3, "2021-W01": 4}
YEARS = "Ano;Casos\n2023;33\n2024;31\n2025;9\n"


def test_weeks_follow_from_their_definition():
    """Week 1 is the first from Sunday to Saturday with four or more days in the year."""
    sunday, year, number = date(1999, 1, 3), 1999, 1
    for week in span(Period(1999, week=1), Period(2030, week=52)):
        days = [sunday + timedelta(n) for n in range(7)]
        if sum(day.year > year for day in days) >= 4:
            year, number = year + 1, 1
        assert (week.year, week.week, week.first_day) == (year, number, sunday)
        assert {Period.of(day, "week") for day in days} == {week}
        sunday, number = sunday + timedelta(7), number + 1
    assert year == 2030


@pytest.mark.parametrize(
    "text",
    [
        "SE;casos\n202053;3\n202101;4\n",
        "SEM_NOT;casos\n202053.0;3\n202101.0;4\n",
        "period,cases\n2020-W53,3\n2021-W01,4\n",
        "Período;Casos\nSE 53/2020;3\nSE 01/2021;4\n",
        "Semana epidemiológica;Casos\n53/2020;3\n01/2021;4\n",
        "ano_semana;casos\n2020-53;3\n2021-01;4\n",
        "ano;semana;casos\n2020;53;3\n2021;1;4\n",
        "ano;mês;SE;casos\n2020;12;53;3\n2021;1;1;4\n",
        "Ano;Período;Casos\n2020;53ª semana;3\n2021;1ª semana;4\n",
        "data_iniSE,SE,casos\n2020-12-27,202053,3\n2021-01-03,202101,4\n",
        "data;casos\n2021-01-02;3\n2021-01-09;4\n",
        ";2020;2021\nBairro;Semana 53;Semana 01\nCentro;3;4\n",
        "Bairro;2020-W53;2021-W01\nCentro;3;4\n",
        "Bairro;202053;202101\nCentro;3;4\n",
        "Ano;SE de notificação;Casos\n2020;53;3\n2021;1;4\n",
        "Semana;Casos\n2020;3\nSE 53;3\n2021;4\nSE 01;4\n",
    ],
)
def test_layouts_of_weeks_give_the_same_counts(read, text):
    assert read(text).by_period == WEEKS


def test_a_header_of_numbered_weeks_adds_up_to_its_year(read):
    text = f"Bairro;{';'.join(map(str, range(1, 54)))}\nCentro{';2' * 52};\n"
    assert len(read(text, year=2019).by_period) == 52
    whole = read(text, year=2019, by="year")
    assert (whole.by_period, whole.partial) == ({"2019": 104}, [])


def test_cases_in_a_week_53_that_never_was_are_kept(read):
    text = "ano;semana;casos\n2019;52;1\n2019;53;2\n2020;1;4\n"
    cases = read(text)
    assert (cases.total, cases.undated, cases.by_period) == (7, 2, {"2019-W52": 1, "2020-W01": 4})
    assert read(text, by="year").by_period == {"2019": 3, "2020": 4}


def test_sergipe_a_sector_and_a_standard_error_are_no_weeks(read):
    assert read("Setor;2019\nSE 1;3\nSE 2;4\n").by_place == {"SE 1": 3, "SE 2": 4}
    assert read("year,cases,se\n2019,30,2\n", column="cases").by_period == {"2019": 30}
    assert read("ano;SE;BA\n2019;3;4\n", as_places=True).by_place == {"SE": 3, "BA": 4}


def test_days_add_up_to_weeks_from_sunday(read):
    text = "data;casos\n" + "".join(f"2019-01-{day:02};{day}\n" for day in range(5, 14))
    cases = read(text, by="week")
    assert cases.by_period == {"2019-W01": 5, "2019-W02": sum(range(6, 13)), "2019-W03": 13}
    assert cases.partial == ["2019-W01", "2019-W03"]


@pytest.mark.parametrize(
    ("text", "partial"),
    [
        (YEARS + "Dados atualizados em: 15/04/2025, parciais\n", ["2025"]),
        (YEARS + "Fonte: SINAN, acesso em 3 de outubro de 2025\n", ["2025"]),
        ("Cases as of April 15, 2025\n" + YEARS, ["2025"]),
        ("Casos de julho de 2023 a abril de 2025\n" + YEARS, ["2023", "2025"]),
        (YEARS.replace("2025", "2025*") + "* até a SE 15\n", ["2025"]),
        (YEARS.replace("2025", "2025*") + "*Dados parciais\n", ["2025"]),
        (YEARS.replace("2025", "2025 (jan-abr)"), ["2025"]),
        (YEARS.replace("2025", "2025 até 30/04"), ["2025"]),
        (YEARS.replace("2025", "2025 (1º semestre)"), ["2025"]),
        (YEARS.replace("2023", "2023*") + "* a partir de julho\n", ["2023"]),
        ("Bairro;2024;2025 (parcial)\nCentro;31;9\n", ["2025"]),
        (
            "mês;casos\nmar/25;3\nabr/25;1\nmai/25;0\nAtualizado: 15/04/2025\n",
            ["2025-04", "2025-05"],
        ),
        ("Bairro;2024;Jan-Abr 2025\nCentro;31;9\n", ["2025"]),
        ("Ano;Casos;Obs\n2024;31;surto em março de 2024\n2025;9;até abril\n", ["2025"]),
        ("data;casos\n01/01/2024;31\n01/01/2025;9\n", []),
        (YEARS + "Dados parciais, atualizados em 15/04/2026\n", []),
        (YEARS + "Nota: dados até 31/12/2025, sujeitos a revisão\n", []),
        ("Casos de janeiro de 2023 a dezembro de 2025\n" + YEARS, []),
        (YEARS + "Fonte: Portaria de 12/03/2019; população em 1 de julho de 2025\n", []),
    ],
)
def test_a_period_covered_in_part_is_counted_and_kept_from_a_fit(read, text, partial):
    cases = read(text)
    assert cases.partial == partial
    assert None not in cases.by_period.values()
    series = cases.series()
    assert set(series.dropna()["period"]) == cases.by_period.keys() - set(partial)
    assert not np.isnan(series["cases"][0])
    assert any("only part" in note for note in cases.notes) == bool(partial)


def test_the_user_has_the_last_word_on_the_time_covered(read):
    assert read(YEARS, covers="2023-07:2025-04-15").partial == ["2023", "2025"]
    assert read(YEARS + "Nota: parciais\n", covers="2023:2025").partial == []
    with pytest.raises(ls.InputError, match="expected FROM:TO"):
        read(YEARS, covers="2025:2023")


def test_a_year_still_running_is_partial(read):
    year = date.today().year
    assert read(f"ano,casos\n{year - 1},30\n{year},9\n").partial == [str(year)]


def test_weeks_by_place_add_up_to_their_total_row_and_column(tmp_path):
    (path := tmp_path / "weeks.csv").write_text(
        "Bairro;Semana 03;Semana 11;Total\nCentro;1;2;3\nNorte;0;1;1\nTotal;1;3;4\n"
    )
    assert ls.read_cases(path, year=2019).total == 4
