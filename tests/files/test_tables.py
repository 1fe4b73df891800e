import codecs
import csv

import pandas as pd
import pytest

import leishsim as ls
from leishsim.files.tables import read_table, write_table
from tests import models

TEXTS = ["=1+1", "+1", "-x", "@x", "'x", "NA", "None", "007", 'a,"b"\nc', "cães"]


def test_text_stays_text_in_a_spreadsheet_and_comes_back_unchanged(tmp_path):
    frame = pd.DataFrame({"compartment": TEXTS, "=total": [-0.1 - 0.2] * len(TEXTS)})
    path = tmp_path / "table.csv"
    write_table(frame, path, ".csv")
    assert path.read_bytes().startswith(codecs.BOM_UTF8)
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert not [text for text in (*header, *(row[0] for row in rows)) if text[0] in "=+-@"]
    assert rows[0][1] == "-0.30000000000000004"
    pd.testing.assert_frame_equal(read_table(path), frame, check_exact=True)


@pytest.mark.parametrize(
    "names", [["2020.10", "2020.1"], ["true", "false"], ["2020-01-01", "2021-01-01"], ["01", "1"]]
)
def test_columns_keep_their_types_and_text_is_known_without_them(tmp_path, names):
    frame = pd.DataFrame(
        {"whole": [1.0, 2.0], 'a,"b"': names, "count": [1, 2], "-x": names, "yes": [True, False]}
    )
    path = tmp_path / "table.csv"
    types = write_table(frame, path, ".csv")
    pd.testing.assert_frame_equal(read_table(path, types), frame)
    pd.testing.assert_frame_equal(read_table(path), frame.astype({"whole": int}))


def test_programmes_with_names_like_numbers_come_back_as_they_were(tmp_path):
    baseline, programme = (
        models.scenario(f'name = "{name}"\n{models.SIR}') for name in ("2020.10", "2020.1")
    )
    result = ls.programmes(baseline, [programme], engine="ode")
    ls.save(result, tmp_path)
    table = ls.open_result(tmp_path).table("programmes")
    assert list(table["programme"].unique()) == ["2020.10", "2020.1"]
    pd.testing.assert_frame_equal(table, result.to_frame())
