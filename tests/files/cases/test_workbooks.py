from datetime import datetime
from pathlib import Path

import pytest

import leishsim as ls

HUMANS = [
    ["Prefeitura Municipal"],
    [None, "Casos humanos"],
    [],
    [None, "Bairro", "2015", 2016],
    [None, "Centro", 3, "4"],
    [None, "Barros", None, 1.0],
    [None, "Total", 3, 6],
    [None, "Fonte: CCZ"],
]
DOGS = [["Casos caninos"], ["Ano", "Positivos"], [2015, 2453], [2016, 2016], ["Total", "=B3+B4"]]


def test_a_town_halls_sheet_is_read_with_its_blank_and_its_wrong_total(workbook):
    cases = ls.read_cases(workbook(Capa=[["Boletim"]], Humanos=HUMANS))
    assert (cases.total, cases.by_period) == (8, {"2015": None, "2016": 5})
    assert "stated as 6, but its counts add up to 5" in cases.notes[0]


def test_several_sheets_need_a_choice(workbook):
    path = workbook(Humanos=HUMANS, Cães=DOGS)
    with pytest.raises(ls.InputError, match=r"Humanos, Cães. Pick one with `sheet`"):
        ls.read_cases(path)
    assert ls.read_cases(path, sheet="caes").total == 4469


def test_several_tables_on_a_sheet_need_a_choice(workbook):
    path = workbook(Dados=[*HUMANS, [], *DOGS])
    with pytest.raises(ls.InputError, match=r"2, 'Casos caninos'.*`table`"):
        ls.read_cases(path)
    assert [ls.read_cases(path, table=number).total for number in (1, 2)] == [8, 4469]


def test_dates_are_months(workbook):
    rows = [["Mês", "Casos"], [datetime(2015, 1, 1), 3], [datetime(2015, 2, 1), 4]]
    assert ls.read_cases(workbook(Dados=rows)).by_period == {"2015-01": 3, "2015-02": 4}


def test_a_fraction_is_never_taken_for_thousands(workbook):
    with pytest.raises(ls.InputError, match="not a count"):
        ls.read_cases(workbook(Dados=[["Ano", "Casos"], [2015, 40], [2016, 2.453]]))


def test_a_damaged_workbook_is_refused(workbook):
    path = workbook(Dados=DOGS)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ls.InputError, match="not a readable"):
        ls.read_cases(path)


@pytest.mark.parametrize(
    ("name", "by_period"),
    [
        ("cases.ods", {"2018": 7, "2019": 5}),
        ("cases.xls", {"2018-11": 1, "2018-12": 2, "2019-01": 3, "2019-02": 4}),
    ],
)
def test_other_kinds_of_workbook_are_read(tmp_path, name, by_period):
    path = Path(__file__).parents[2] / "fixtures" / "tables" / name
    assert ls.read_cases(path).by_period == by_period
    (tmp_path / name).write_bytes(path.read_bytes()[:600])
    with pytest.raises(ls.InputError, match="not a readable"):
        ls.read_cases(tmp_path / name)


def test_repeated_sheets_add_up(cli, workbook):
    header = ["ANO", "EXAMES", "CÃES POSITIVOS"]
    path = workbook(
        A=[header, [2016, 900, 80], [2017, 700, 60]], B=[header, [2018, 800, 50], [2019, 600, 40]]
    )
    for sheets in ("--sheet 1 --sheet 2", "--sheet all", "--sheet B --sheet A --sheet 1"):
        assert (
            cli(f"cases {path.name} {sheets} --column 'caes positivos' --json").json["total"] == 230
        )


def test_a_sheet_for_each_year_is_one_series(workbook):
    title, header = ["Casos de 2017 a 2020"], ["Bairro", "Casos"]
    sheets = {
        "2017": [title, header, ["Centro", 1], ["São João", 2]],
        "2018": [title, ["Bairro", "Nº de casos"], ["SAO JOAO", 4]],
        "2020": [title, header, ["Centro", 8], ["São João", 16]],
    }
    path = workbook(**sheets)
    found = ls.read_cases(path, place="sao joao").by_period
    assert found == {"2017": 2, "2018": 4, "2019": None, "2020": 16}
    assert ls.read_cases(path).by_period["2018"] is None
    assert ls.read_cases(path, blank_is_zero=True).by_place == {"Centro": 9, "São João": 22}


def test_sheets_that_overlap_are_added_only_when_asked(workbook):
    header = ["Ano", "Casos"]
    path = workbook(Norte=[header, [2018, 1], [2019, 2]], Sul=[header, [2019, 4]])
    with pytest.raises(ls.InputError, match=r"'Norte' and Sheet 'Sul'.*`add_up=.sheets.`"):
        ls.read_cases(path, sheet="all")
    assert ls.read_cases(path, sheet="all", add_up="sheets").by_period == {"2018": None, "2019": 6}


def test_sheets_by_year_and_by_month_are_joined_by_year(workbook):
    path = workbook(A=[["Ano", "Casos"], [2018, 9]], B=[["Mês", "Casos"], ["jan/2019", 4]])
    with pytest.raises(ls.InputError, match='`by="year"`'):
        ls.read_cases(path, sheet="all")
    cases = ls.read_cases(path, sheet="all", by="year")
    assert (cases.by_period, cases.partial) == ({"2018": 9, "2019": 4}, ["2019"])
