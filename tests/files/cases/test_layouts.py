import numpy as np
import pytest

import leishsim as ls
from leishsim.files.cases import case_columns

WIDE = "Bairro;2015;2016\nSão João;3;1204\nCentro;4;6\n"
YEARS = {"2015": 7, "2016": 1210}
MONTHS = {"2015-12": 3, "2016-01": 4}


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace(";", "\t").replace("\n", "\r\n\r\n"),
        WIDE.replace("1204", "1.204"),
        WIDE.replace("1204", "1\u00a0204"),
        WIDE.replace("1204", "1.204,0").replace(";3", ";3,0"),
        WIDE.replace(";", ",").replace("1204", '"1,204"'),
        WIDE.replace("2015;2016", "Casos 2015;Casos 2016*"),
        f"sep=;\nCasos, 2015 a 2016\nUnidade:;CCZ\n\n{WIDE}Fonte: CCZ;2020\n* provisório\n",
        WIDE + "Total;7;1210\nIncidência;0,4;7,1\n",
        WIDE + ";7;1210\n",
        WIDE.replace("Centro", "Bairro;2015;2016\nCentro"),
        "Bairro;2015;2016;Total;%\nTOTAL;7;1210;1217;100\nA;3;1204;1207;99,2\nB;4;6;10;0,8\n",
        "barrio,año,casos\nA,2015,3\nB,2015,4\nA,2016,1204\nB,2016,6\n",
        "Bairro;Ano;Casos\nA;2015;3\n;2016;1204\n;Total;1207\nB;2015;4\n;2016;6\n;Total;10\n",
        "Ano;Masculino;Feminino\n2015;3;4\n2016;1204;6\n",
        "ano;sexo;casos\n2015;M;3\n2015;F;4\n2015;Total;7\n2016;M;1204\n2016;F;6\n",
        "Ano;Centro;Barros;Total\n2016;1204;6;1210\n2015;3;4;7\n",
        "casos,data,bairro\n7,2015-01-01,A\n1210,2016-01-01,A\n",
        WIDE.replace("Centro", "Fonte"),
        "bairro,data,casos\n*A,2015-01-01,7\nA,2016-01-01,1210\n",
        WIDE.replace("Centro", "Todos os Santos") + "Todos os bairros;7;1210\n",
        "2015,2016\n7,1210\n",
        ",year,cases\n0,2015.0,7.0\n1,2016.0,1210.0\n",
        "Ano;Casos;População;Incidência;Obs\n2015;7;170.183;4,1;\n2016;1.210;173.112;699,0;surto\n",
        "Ano;Total de casos\n2015;7\n2016;1210\nTotal;1217\n",
        "date,cases\n2015-01-01,7\n2016-01-01,1210\n",
        ";2015;;2016;\nBairro;Casos;Óbitos;Casos;Óbitos\nA;3;0;1204;9\nB;4;1;6;0\n",
        "Bairro;2015;2016\nA;1;4\nB;2;1200\nSubtotal Norte;3;1204\nC;4;6\nSubtotal;4;6\n",
        "Município;2015;2016\n17 Tocantins;7;1210\n170210 A;3;1204\n172100 B;4;6\n",
    ],
)
def test_layouts_of_years_give_the_same_counts(read, text):
    cases = read(text)
    assert (cases.total, cases.by_period, cases.complete) == (1217, YEARS, True)
    assert not any("stated" in note for note in cases.notes)


@pytest.mark.parametrize(
    "text",
    [
        "mês;casos\ndez/15;3\njan/16;4\n",
        "mes;casos\nDiciembre de 2015;3\nEnero de 2016;4\n",
        "month,cases\n2015-12,3\n2016-01,4\n",
        "month,cases\n201512,3\n201601,4\n",
        "ano,mes,casos\n2015,12,3\n2016,1,4\n",
        "data;casos\n31/12/2015;3\n31/01/2016;4\n",
        "Bairro;2015/Dez;2016/Jan\nCentro;3;4\n",
        ";2015;2016\nBairro;Dez;Jan\nCentro;3;4\n",
        "Período;Casos\n2015;3\n..Dezembro;3\n2016;4\n..Janeiro;4\n",
        "Período;Casos\n2015;\nDezembro;3\n2016;\nJaneiro;4\n",
    ],
)
def test_layouts_of_months_give_the_same_counts(read, text):
    cases = read(text)
    assert (cases.total, cases.by_period) == (7, MONTHS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_place_is_picked_without_its_accents_in_any_encoding(read, encoding):
    assert read(WIDE, encoding, place="SAO JOAO").by_place == {"São João": 1207}


@pytest.mark.parametrize("code", ["170210", "1702109", 170210])
@pytest.mark.parametrize("written", ["170210", "1702109"])
def test_a_place_is_picked_by_either_form_of_its_code(read, code, written):
    assert read(f"CO_MN_INF,2015\n{written},4.0\n350210,2.0\n", place=code).total == 4


def test_an_area_picks_its_places_and_a_shared_name_is_refused(read):
    text = "UF;Município;2015\nPI;Bom Jesus;1\nPI;Picos;20\nRS;Bom Jesus;300\n"
    assert read(text, place="pi").total == 21
    assert read(text, place=["Bom Jesus (RS)", "Picos"]).total == 320
    with pytest.raises(ls.InputError, match=r"Bom Jesus \(PI\)"):
        read(text, place="Bom Jesus")


def test_counts_that_look_like_years_are_counts(read):
    assert read("Bairro;2015;2016\nA;2015;2016\nB;1999;2001\n").total == 8031
    assert read("ano;cães\n2015;2016\n2016;2017\n").by_period == {"2015": 2016, "2016": 2017}


@pytest.mark.parametrize("row", ["B;;6", "B;-;6", "B;n/d;6", "B;...;6"])
def test_a_sum_with_an_unknown_part_is_unknown(read, row):
    text = f"Bairro;2015;2016\nA;3;1\n{row}\n"
    cases = read(text)
    assert (cases.total, cases.complete) == (10, False)
    assert (cases.by_period, cases.by_place) == ({"2015": None, "2016": 7}, {"A": 4, "B": None})
    assert "B 2015" in cases.notes[0]
    assert read(text, place="A").complete


@pytest.mark.parametrize(
    "text",
    [
        "ano,casos\n2015,3\n2017,4\n",
        "ano,casos\n2015,3\n2016,\n2017,4\n",
        "ano,sexo,casos\n2015,M,1\n2015,F,2\n2016,M,5\n2017,M,4\n2017,F,0\n",
    ],
)
def test_what_is_absent_is_unknown_unless_said_to_be_zero(read, text):
    np.testing.assert_array_equal(read(text).series()["cases"], [3, np.nan, 4])
    assert read(text, blank_is_zero=True).complete


def test_a_last_row_with_no_counts_is_unknown(read):
    assert read("ano,casos\n2015,3\n2016,\n").by_period == {"2015": 3, "2016": None}
    assert read("bairro,2015\nA,3\nVila Nova,\n").by_period == {"2015": None}


def test_a_first_row_with_no_count_is_not_the_header(read):
    cases = read("bairro,data,casos\nA,2015-01-01,\nA,2015-02-01,3\n")
    assert cases.by_period == {"2015-01": None, "2015-02": 3}


def test_a_wrong_total_is_reported_and_not_used(read):
    cases = read(WIDE + "Total;9;1210\n")
    assert cases.by_period == YEARS
    assert len(cases.notes) == 1
    assert "stated as 9, but its counts add up to 7" in cases.notes[0]


def test_the_series_is_in_decimal_years_and_in_time_order(read):
    series = read("mês;casos\nAbril;4\nMarço;3\n", year=2015).series()
    assert series.to_dict("list") == {
        "period": ["2015-03", "2015-04"],
        "start": [2015 + 2 / 12, 2015 + 3 / 12],
        "end": [2015 + 3 / 12, 2015 + 4 / 12],
        "cases": [3, 4],
    }


def test_the_frame_has_a_row_for_each_place_and_period(read):
    frame = read(WIDE).to_frame().set_index(["place", "period"])
    assert len(frame) == 4
    assert frame.loc["Centro", "2016"].tolist() == [2016, 2017, 6]


@pytest.mark.parametrize(
    "text",
    [
        "ano;humanos;cães\n2015;3;200\n2016;4;300\n",
        "ano;2015;2016\nhumanos;3;4\ncães;200;300\n",
        "ano;espécie;casos\n2015;humanos;3\n2015;cães;200\n2016;humanos;4\n2016;cães;300\n",
    ],
)
def test_unlike_measures_need_a_choice(read, tmp_path, text):
    with pytest.raises(ls.InputError, match=r"humanos, cães. Pick one with `column`"):
        read(text)
    assert case_columns(tmp_path / "cases.csv") == ["humanos", "cães"]
    assert read(text, column="CAES").by_period == {"2015": 200, "2016": 300}


TOWN = "Bairro;2015;2016\nAraguaína;12;20\nA;3;4\nB;4;6\nC;5;10\n"


@pytest.mark.parametrize(
    ("text", "asks", "options", "total"),
    [
        ("ano;casos\n2015;1.000\n2016;2.000\n", '`decimal="comma"`', {"decimal": "comma"}, 3000),
        ("mês;casos\njan;1\nfev;2\n", "`year`", {"year": 2015}, 3),
        ("data;casos\n01/02/2015;1\n02/03/2015;2\n", '`dates="dmy"`', {"dates": "dmy"}, 3),
        ("ano;Centro;Barros\n2015;1;2\n", "`as_places=True`", {"as_places": True}, 3),
        (";2015;2016\nCentro;1;2\nBarros;3;4\n", "`as_places=True`", {"as_places": True}, 10),
        ("ano;humanos;cães;Total\n2015;1;2;3\n", "`column`", {"column": "humanos"}, 1),
        ("ano;casos\n2015;1\n\nCães\nano;casos\n2015;20\n", "`table`", {"table": 2}, 20),
        ("ano;casos;;ano;cães\n2015;1;;2015;20\n", "`table`", {"table": 2}, 20),
        (TOWN, "`subtotal=", {"subtotal": "araguaina"}, 32),
        (TOWN, "`subtotal=", {"subtotal": "none"}, 64),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, asks, options, total):
    with pytest.raises(ls.InputError, match=asks):
        read(text)
    assert read(text, **options).total == total


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no columns"),
        ("2015,40\n2016,48\n", "needs a header"),
        ("ano;casos\n2015;4,5\n", "line 2.*'4,5' is not a count"),
        ("ano;casos\n2015;-4\n", "not a count"),
        ("ano;casos\n2015;4\n2016;1O\n2017;3\n", "'1O' is not a count"),
        ("bairro;casos\nA;uns 4\nB;1\nC;3\n", "'uns 4' is not a count"),
        ("ano;casos\n2015/1;4\n2015/2;5\n", "semester"),
        ("ano;casos por 100 mil\n2015;4.125\n", "not a count of cases"),
        ("bairro;2015\nA;1\nB;3\nTotal;4\nCães;50\n", "among the places"),
        ("ano;positivos;negativos;Total\n2015;5;30;35\n", "several measures"),
        ("ano;incidência\n2015;4\n", "not a count of cases"),
        ("ano,casos\n2015,1,204\n", "no header above it"),
        ("ano;casos\n2015;4\n2015;5\n", "line 2.*line 3.*same place and period"),
        ("ano;casos\n2015;4\n2016-17;5\n", "not '2016-17'"),
        ("ano;casos\n2010/11;4\n2011/12;5\n", "two years"),
        ("data;casos\n2015-01-04;4\n2015-02-31;5\n", "'2015-02-31' is not a valid date"),
        ("Casos de 2015\nmês;casos\ndez;1\njan;2\n", "second year"),
        ("Bairro;2015\nA;1\nB;2\n;9\n", "no label"),
        ('Bairro;2015\nA;1\n"B;2\nC;3\n', "not closed"),
    ],
)
def test_what_cannot_be_counted_is_refused(read, text, message):
    with pytest.raises(ls.InputError, match=message):
        read(text)
