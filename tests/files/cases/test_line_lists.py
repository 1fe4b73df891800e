"""Lists of notifications. Every patient here is invented."""

import csv
import struct
import sys
from pathlib import Path

import pandas as pd
import pytest

import leishsim as ls

SECRET = "ZZSEGREDO"
HEADERS = [
    *("NU_NOTIFIC", "ID_AGRAVO", "DT_NOTIFIC", "SEM_NOT", "DT_SIN_PRI", "NM_PACIENT", "DT_NASC"),
    *("ID_MN_RESI", "NM_BAIRRO", "NM_LOGRADO", "ENTRADA", "CLASSI_FIN"),
]
ROWS = [
    [f"777000{n}", "B550", day, week, onset, f"{SECRET} {n}", "19570823", *place, SECRET, *status]
    for n, (day, week, onset, place, status) in enumerate(
        [
            ("20190102", "201901", "20181220", ("990010", "São João"), "11"),
            ("20190121", "201904", "20190110", ("990010", f"{SECRET} ALTO"), "12"),
            ("20190305", "201910", "20190225", ("990020", "CENTRO"), "11"),
            ("20190311", "201911", "", ("990010", "SAO JOAO"), "11"),
            ("20190720", "201929", "20190701", ("990010", "CENTRO"), "21"),
            ("20191229", "202001", "20191201", ("990010", "CENTRO"), "11"),
            ("20191230", "202001", "20191215", ("990030", "CENTRO"), ["1", ""]),
        ]
    )
]


def save_csv(path, rows=ROWS, headers=HEADERS):
    with Path(path).open("w", newline="", encoding="cp1252") as file:
        csv.writer(file, delimiter=";").writerows([headers, *rows])
    return path


def dbase(encoding="cp1252"):
    """The header and the records of a dBase III file, with a deleted copy of the first row."""
    width = 16
    sizes = len(ROWS) + 1, 33 + 32 * len(HEADERS), 1 + width * len(HEADERS)
    header = struct.pack("<4BIHH20x", 3, 119, 1, 1, *sizes)
    header += b"".join(struct.pack("<11sc4xB15x", name.encode(), b"C", width) for name in HEADERS)
    records = [b"".join(cell.encode(encoding).ljust(width) for cell in row) for row in ROWS]
    return header + b"\r", b"*" + records[0] + b"".join(b" " + record for record in records)


def imploded(data):
    """PKWare's format with literals only: each byte after a 0 bit, and then the end code."""
    bits = sum(byte << (9 * at + 1) for at, byte in enumerate(data)) | 0xFF01 << 9 * len(data)
    return b"\0\4" + bits.to_bytes(bits.bit_length() // 8 + 1, "little")


@pytest.fixture(params=["csv", "xlsx", "cp1252.dbf", "cp850.dbf", "dbc"])
def sinan(request, tmp_path, workbook):
    path, kind = tmp_path / f"list.{request.param}", request.param
    if kind == "xlsx":
        return workbook(
            **{"2018": [HEADERS, *ROWS[:2]], "2019": [r[::-1] for r in [HEADERS, *ROWS[2:]]]}
        )
    if kind == "csv":
        return save_csv(path)
    header, records = dbase("cp1252" if kind == "dbc" else kind.removesuffix(".dbf"))
    path.write_bytes(header + (b"CRC." + imploded(records) if kind == "dbc" else records))
    return path


def test_confirmed_new_cases_are_counted_in_every_format(sinan):
    cases = ls.read_cases(sinan)
    assert cases.by_place == {"990010": 3, "990020": 1}
    assert cases.series()["cases"].tolist() == [1, 0, 2, *[0] * 8, 1]
    said = " ".join(cases.understood)
    assert all(x in said for x in ("7 notifications", "'CLASSI_FIN' is 1", "'ENTRADA' is 1"))
    found = ls.read_cases(sinan, place_column="NM_BAIRRO", place=990010).by_place
    assert found == {"São João (990010)": 2, "CENTRO (990010)": 1}


def test_a_dbase_file_from_another_program_is_read():
    path = Path(__file__).parents[2] / "fixtures" / "tables" / "line-list.dbf"
    assert ls.read_cases(path).by_period == {"2019-01": 1, "2019-02": 0, "2019-03": 2}


@pytest.mark.parametrize(
    ("options", "counts", "undated"),
    [
        ("--by year", {"2019": 4}, 0),
        ("--by year --where ENTRADA=any", {"2019": 5}, 0),
        ("--by year --where classi_fin=2 --where classi_fin=blank", {"2019": 2}, 0),
        ("--by year --period-column DT_SIN_PRI", {"2018": 1, "2019": 2}, 1),
        ("--by year --place 990030", {}, 0),
        ("--by week", dict.fromkeys(("2019-W01", "2019-W10", "2019-W11", "2020-W01"), 1), 0),
        ("--period-column SEM_NOT --place 990020", {"2019-W10": 1}, 0),
    ],
)
def test_the_user_chooses_the_date_the_place_and_the_filter(cli, options, counts, undated):
    found = cli(f"cases {save_csv('list.csv')} --json {options}").json
    assert {period: n for period, n in found["by_period"].items() if n != 0} == counts
    assert found["undated"] == undated


def test_a_year_in_which_the_list_stops_is_partial(tmp_path):
    path = save_csv(tmp_path / "list.csv", ROWS[:4])
    assert ls.read_cases(path, by="year").partial == ["2019"]
    whole = ls.read_cases(path, covers=2019)
    assert (len(whole.by_period), whole.partial) == (12, [])


def test_a_town_halls_own_list_is_asked_about(read):
    text = (
        "Nome;Data da notificação;Data dos sintomas;Bairro;Resultado\n"
        "A;13/01/2019;01/01/2019;Centro;Positivo\nB;02/02/2019;05/01/2019;Centro;Negativo\n"
    )
    with pytest.raises(ls.InputError, match=r"`period_column`.*Data da notificação, Data dos"):
        read(text)
    cases = read(text, period_column="Data da notificação", where={"Resultado": "positivo"})
    assert (cases.by_period, cases.by_place) == ({"2019-01": 1, "2019-02": 0}, {"Centro": 1})


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("DT_NOTIFIC;CLASSI_FIN;casos\n2019-01-01;1;30\n", 30),
        ("data;nome;lv\n2019-01-01;Vila;10\n2019-02-01;Vila;20\n", 30),
        ("NU_ANO;ID_MN_RESI;CLASSI_FIN\n2019;990010;1\n2019;990020;2\n", 1),
        ("Paciente;Bairro;Ano;Peso\nA;Centro;2019;4\nB;Centro;2019;33\n", 2),
        ("Bairro do paciente;DT_NOTIFIC;lv\nCentro;2019-01-01;30\n", 30),
        ("DT_NOTIFIC;CLASSI_FIN\n43466;1\n43467;2\n", 1),
    ],
)
def test_a_list_is_told_from_a_table_of_counts(read, text, total):
    assert read(text, column="casos" if "casos" in text else None).total == total


@pytest.mark.parametrize("header", ["Nome;Data", "CLASSI_FIN;DT_NOTIFIC"])
def test_what_may_be_a_list_or_a_table_is_a_question(read, header):
    text = f"{header};x\n1;13/01/2019;4\n01;14/02/2019;33\n"
    with pytest.raises(ls.InputError, match=r'`as_list=True`.*`column="x"`'):
        read(text)
    assert (read(text, as_list=True).total, read(text, column="x").total) == (2, 37)


def test_several_diseases_are_a_question(cli):
    save_csv("list.csv", [*ROWS, [ROWS[0][0], "B551", *ROWS[0][2:]]])
    assert "`--where ID_AGRAVO=B550`" in cli("cases list.csv").err
    assert cli("cases list.csv --json --where ID_AGRAVO=B550").json["total"] == 4


def test_marked_duplicates_are_noted_and_the_advice_leaves_them_out(cli):
    Path("a.csv").write_text("DT_NOTIFIC;CLASSI_FIN;NDUPLIC_N\n20190102;1;\n20190103;1;2\n")
    found = cli("cases a.csv --covers 2019 --json").json
    option = found["notes"][0].split("`")[1]
    assert (found["total"], cli(f"cases a.csv {option} --json").json["total"]) == (2, 1)


def assert_private(text):
    assert not [x for x in (SECRET.lower(), "777000", "1957", "logrado ") if x in text.lower()]


@pytest.mark.parametrize("option", ["--place-column", "--period-column", "--column", "--add-up"])
def test_no_column_shows_a_patient_whatever_it_is_named_as(cli, option):
    save_csv("list.csv")
    for header in [*HEADERS, "6", "NM_PACIENTE"]:
        outcome = cli(f"cases list.csv {option} {header}")
        assert outcome.status in (0, 2)
        assert_private(outcome.out + outcome.err)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (("", ""), "--place-column NM_BAIRRO --place ZZSEGREDA"),
        (("", ""), "--place-column NM_BAIRRO --place 990010 --where NM_BAIRRO=ZZSEGRED"),
        (("", ""), "--where NM_PACIENT=ZZ"),
        (("", ""), "--table 9 --subtotal ZZ --as-places"),
        (("NU_NOTIFIC", f"Digitado por {SECRET}\nNU_NOTIFIC"), ""),
        (("20190305", SECRET), ""),
        (("20190225", "19570823"), "--period-column DT_SIN_PRI --by week"),
        ((f"{SECRET} 2", f'"{SECRET} 2'), ""),
        ((f"{SECRET} 2", f"A;B;C;{SECRET}"), "--place-column NM_BAIRRO"),
        ((";".join(HEADERS), ""), ""),
        ((";".join(HEADERS), ""), "--as-list"),
        ((";".join(HEADERS), ""), "--period-column 3 --place-column 6"),
    ],
)
def test_no_message_shows_a_patient(cli, change, options):
    path = Path(save_csv("list.csv"))
    path.write_text(path.read_text("cp1252").replace(*change), "cp1252")
    outcome = cli(f"cases list.csv {options}")
    assert outcome.status in (0, 2)
    assert_private((outcome.out + outcome.err).replace("ZZSEGRED ", ""))


def test_a_fit_to_a_list_saves_no_patient(cli):
    save_csv("list.csv")
    outcome = cli(
        "fit sir.toml --cases list.csv --by week --estimate beta --starts 1 --replicates 2 "
        "--seed 1 --likelihood poisson --covers 2019 --out r"
    )
    assert pd.read_csv("r/predictions.csv")["cases"].sum() == 3  # the fourth is in 2020-W01
    saved = [path.read_bytes().decode("latin-1") for path in Path("r").rglob("*.*")]
    assert not [x for x in (outcome.out, outcome.err, *saved) if SECRET in x or "19570823" in x]


def test_a_cut_off_dbase_file_is_refused(tmp_path):
    header, records = dbase()
    for name, raw in (("a.dbf", records), ("a.dbc", b"CRC." + imploded(records))):
        (tmp_path / name).write_bytes(header + raw[:-300])
        with pytest.raises(ls.InputError, match="damaged or incomplete"):
            ls.read_cases(tmp_path / name)


def test_a_dbc_file_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dbctodbf", None)
    (tmp_path / "a.dbc").write_bytes(b"".join(dbase()))
    with pytest.raises(ls.MissingExtraError, match=r"\[dbc\]"):
        ls.read_cases(tmp_path / "a.dbc")
