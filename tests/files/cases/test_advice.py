"""Tables that need the user's word, and that the advice which they get works."""

import ast
import re
from pathlib import Path

import pytest

import leishsim as ls

COUNTRIES = """GHO,YEAR,REGION,COUNTRY,Display Value,Numeric
VL_N,2017,NOR,XAA,12,12.00000
VL_N,2018,NOR,XAA,15,15.00000
VL_N,2017,NOR,XBB,No data,
VL_N,2018,NOR,XBB,4,4.00000
VL_N,2017,SUL,XCC,30,30.00000
VL_N,2018,SUL,XCC,22,22.00000
"""
NAMED = """cod_ibge,nome,visce_2018,tegum_2018,visce_2019,tegum_2019
9900101,Vila Serena,5,2,7,1
9900202,Porto Claro,0,4,3,6
"""
KEYED = """DANE,Year,DANE_year,cases
99001,2018,990012018,2
99001,2019,990012019,5
99002,2018,990022018,0
99002,2019,990022019,3
"""
TWO_PLACES = (
    "mun_res,mun_not,ano,casos\n990010,990010,2019,1\n990010,990020,2019,2\n990020,990020,2019,4\n"
)


@pytest.fixture
def cases(cli):
    def run(text, options=""):
        Path("t.csv").write_text(text, encoding="utf-8")
        return cli(f"cases t.csv --json {options}")

    return run


@pytest.mark.parametrize(
    ("text", "options", "by_period"),
    [
        ("Ano;Casos incidentes;Óbitos incidentes\n2019;14;2\n", "", {"2019": 14}),
        ("municipio;2018\nVila Serena;3\nCanindé do Vale Seco;10\n", "", {"2018": 13}),
        ("bairro;2018\nCachorro Sentado;3\nPessoa Anta;10\n", "", {"2018": 13}),
        (NAMED, "--column visce --place 'Vila Serena'", {"2018": 5, "2019": 7}),
        (NAMED, "--column tegum_2019", {"2019": 7}),
        (COUNTRIES, "--column Numeric --place XAA", {"2017": 12, "2018": 15}),
        (COUNTRIES, "--column 6 --place-column COUNTRY --place XCC", {"2017": 30, "2018": 22}),
        (KEYED, "--column cases", {"2018": 2, "2019": 8}),
        ("year_notif,mon_notif,cases\n2019,1,3\n2019,2,2\n", "", {"2019-01": 3, "2019-02": 2}),
        (
            "Entidad,Municipio,01 Enero,02 Febrero\n90 Costa,001 Villa Serena,1,0\n",
            "--year 2019 --place 'Villa Serena'",
            {"2019-01": 1, "2019-02": 0},
        ),
        (
            "k,a,b,c,d\nx1,7,2019,1,5\nx2,8,2019,1,6\nx3,7,2019,2,1\nx4,8,2019,2,2\n",
            "--period-column b --period-column c --period-unit month --place-column a --column d",
            {"2019-01": 11, "2019-02": 3},
        ),
        ("ano;n no mês\n2018;3\n2019;4\n", "--column 'n no mês'", {"2018": 3, "2019": 4}),
        (
            "Zona;201901;201902\nNorte;3;4\n",
            "--place-column Zona --period-unit week",
            {"2019-W01": 3, "2019-W02": 4},
        ),
        (
            "Bairro;Ano;Tipo;Casos\nA;2018;novo;1\n;;recidiva;2\nB;2018;novo;4\n;;recidiva;8\n",
            "--where Bairro=B --where Tipo=novo,recidiva",
            {"2018": 12},
        ),
    ],
)
def test_a_table_is_read_as_its_user_meant(cases, text, options, by_period):
    assert cases(text, options).json["by_period"] == by_period


with_refusals = pytest.mark.parametrize(
    ("text", "options", "totals"),
    [
        (COUNTRIES, "--column Numeric", [27, 83, 83]),
        (TWO_PLACES, "--place 990020", [4, 6]),
        ("ano;tipo;casos\n2019;a;3\n2019;b;4\n", "--column casos", [3, 7, 7]),
        ("ano;casos\n2019;3\n2019;4\n", "", [7]),
        ("ano;leves;graves\n2019;3;4\n", "", [7, 7]),
        ("ano;incidência\n2019;4\n", "", [4]),
        ("periodo;casos\n201901;3\n201902;4\n", "", [7, 7]),
        ("ano;casos\n2019/1;3\n2019/2;4\n", "", [7, 7]),
        ("ano;casos\n2010/11;4\n2011/12;5\n", "", [9]),
        ("data;casos\n2019-01-14;3\n2019-01-15;4\n", "", [7, 7, 7]),
        ("quando;onde\n2019-01-14;A\n2019-01-15;A\n", "--period-column quando", [2]),
    ],
)


@with_refusals
def test_each_option_that_a_refusal_spells_out_leads_to_a_count(cases, text, options, totals):
    def advice(outcome):
        assert outcome.status == 2
        return re.findall(r"`(--[\w-]+ [^`]+|--as-\w+)`", outcome.err)

    found = []
    for option in advice(cases(text, options)):
        assert option not in options
        outcome = cases(text, f"{options} {option}")
        if outcome.status:  # a second question: are the other column's labels parts of the count?
            (second,) = (x for x in advice(outcome) if x.startswith("--add-up"))
            outcome = cases(text, f"{options} {option} {second}")
        found.append(outcome.json["total"])
    assert found == totals


@with_refusals
def test_each_keyword_that_a_refusal_spells_out_leads_to_the_same_count(
    read, text, options, totals
):
    def advice(**given):
        with pytest.raises(ls.InputError) as refusal:
            read(text, **given)
        assert "--" not in refusal.value.cause + refusal.value.key
        spelt_out = re.findall(r"`(\w+)=([^`]+)`", str(refusal.value))
        return [{keyword: ast.literal_eval(value)} for keyword, value in spelt_out]

    given = {k.replace("-", "_"): value for k, value in re.findall(r"--(\S+) (\S+)", options)}
    found = []
    for keyword in advice(**given):
        try:
            found.append(read(text, **given, **keyword).total)
        except ls.InputError:
            (second,) = (x for x in advice(**given, **keyword) if "add_up" in x)
            found.append(read(text, **given, **keyword, **second).total)
    assert found == totals


def test_a_bad_option_is_named_as_its_reader_wrote_it(read, cases):
    assert "t.csv: --period-unit: unknown unit" in cases(KEYED, "--period-unit x").err
    with pytest.raises(ls.InputError, match=r"cases\.csv: period_unit: unknown unit"):
        read(KEYED, period_unit="x")


def test_columns_of_periods_that_disagree_are_a_question(cases):
    text = "ano_notif;ano_sintomas;casos\n2019;2018;1\n2020;2020;2\n"
    assert re.search("'ano_notif' and 'ano_sintomas'.*--period-column", cases(text).err)
    found = cases(text, "--period-column ano_notif").json
    assert found["by_period"] == {"2019": 1, "2020": 2}


def test_a_place_that_sounds_like_a_rate_is_counted_when_its_column_is_named(cases):
    text = "Região;2019\nNorte;3\nMédia Serra;4\nIncidência;9\n"
    (option,) = re.findall("`(.*)`", " ".join(cases(text).json["notes"]))
    assert cases(text, option).json["by_place"] == {"Norte": 3, "Média Serra": 4}


def test_semesters_count_only_as_whole_years(cases):
    text = "ano;semestre;casos\n2019;1;3\n2019;2;4\n2020;1;5\n"
    assert cases(text).json["by_period"] == {"2019": 7, "2020": None}
    assert "all 4 parts" in cases(text.replace("semestre", "trimestre"), "--period-column ano").err


def test_a_row_of_failed_formulas_is_no_footnote(cases):
    assert "'#REF!' is not a count" in cases("bairro;2019\nA;1\n#REF!;#REF!\nB;2\n").err
