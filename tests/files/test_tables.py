import codecs
import csv

import pandas as pd

from leishsim.files.tables import read_table, write_table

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
