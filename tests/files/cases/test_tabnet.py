import pickle

import pytest

import leishsim as ls


def export(period, *lines, updated="05/06/2021"):
    titles = ["Leishmaniose visceral", "Casos confirmados por Linha e Coluna", f"Período:{period}"]
    notes = [
        " Fonte: Sinan Net",
        " Notas:",
        " ",
        f" Dados atualizados em {updated}; sujeitos à revisão.",
    ]
    return "\r\n".join([*titles, *lines, *notes, ""])


BY_SEX = (
    '"Mês Notificação";"Ign";"Masculino";"Feminino";"Total"',
    '"Fevereiro";-;2;-;2',
    '"Marco";1;3;4;8',
    '"Maio";-;-;1;1',
    '"Total";1;5;5;11',
)
BY_TOWN = export(
    "2015-2018",
    '"Região/Município";"Em Branco/ign";"2015";"2017";"Total"',
    '"Região Norte";1;9;2;12',
    '"..170210 ARAGUAINA";1;5;-;6',
    '"..172100 PALMAS";-;4;2;6',
    '"Região Sudeste";-;-;3;3',
    '"..350210 ANDRADINA";-;-;3;3',
    '"Total";1;9;5;15',
)


def test_months_left_out_are_zero_and_sexes_are_added(read):
    cases = read(export("2019", *BY_SEX), "latin-1")
    assert cases.series()["cases"].tolist() == [0, 2, 8, 0, 1, *[0] * 7]
    assert (cases.total, next(iter(cases.by_period))) == (11, "2019-01")
    assert read(export("2019", *BY_SEX), column="feminino").total == 5


def test_months_that_had_not_ended_are_not_zero(read):
    cases = read(export("2019", *BY_SEX, updated="02/07/2019"))
    assert list(cases.by_period)[-1] == "2019-06"


def test_months_of_several_years_together_are_refused(read):
    with pytest.raises(ls.InputError, match="adds up the years 2017 to 2019"):
        read(export("2017-2019", *BY_SEX), year=2019)


def test_subtotals_are_counted_once_and_undated_cases_are_in_no_period(read):
    cases = read(BY_TOWN, "latin-1")
    assert cases.by_period == {"2015": 9, "2016": 0, "2017": 5, "2018": 0}
    assert (cases.total, cases.undated, len(cases.by_place)) == (15, 1, 3)
    assert not any("stated" in note for note in cases.notes)


@pytest.mark.parametrize(
    ("place", "total"), [("Araguaína", 6), ("3502101", 3), ("regiao norte", 12)]
)
def test_a_town_or_a_region_is_picked(read, place, total):
    assert read(BY_TOWN, place=place).total == total


def test_a_year_that_was_not_asked_for_is_unknown(read):
    assert read(BY_TOWN.replace("2015-2018", "2015,2017")).by_period["2016"] is None


def test_towns_may_be_the_columns(read):
    lines = ('"Ano";"170210 ARAGUAINA";"172100 PALMAS";"Total"', '"2015";5;-;5', '"Total";5;-;5')
    assert read(export("2015", *lines)).by_place == {"170210 ARAGUAINA": 5, "172100 PALMAS": 0}


def test_a_year_or_a_month_in_the_counts_is_a_pair(tmp_path):
    (path := tmp_path / "cases.csv").write_text("year,cases\n2018,3\n2019,4\n")
    counts = pickle.loads(pickle.dumps(ls.read_cases(path))).counts
    assert counts == {("", (2018, 0)): 3, ("", (2019, 0)): 4}
