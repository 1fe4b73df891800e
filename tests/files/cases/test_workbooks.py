from datetime import datetime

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
    with pytest.raises(ls.InputError, match=r"Humanos, Cães. Pick one with `--sheet`"):
        ls.read_cases(path)
    assert ls.read_cases(path, sheet="caes").total == 4469


def test_several_tables_on_a_sheet_need_a_choice(workbook):
    path = workbook(Dados=[*HUMANS, [], *DOGS])
    with pytest.raises(ls.InputError, match=r"2, 'Casos caninos'.*`--table`"):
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
