import unicodedata

import pytest

import leishsim as ls
from tests.models import SIR

TEXT = 'name = "Araçatuba"\nabout = """Cães\ne pessoas"""' + SIR.replace('"R"', '"Não_infecta"')
SAVED_AS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": f"\ufeff{TEXT}".encode("utf-16-be"),
    "UTF-16, unmarked": TEXT.encode("utf-16-le"),
    "Windows-1252": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "separate accents": unicodedata.normalize("NFD", TEXT).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_gives_the_same_scenario_however_it_was_saved(write, form):
    loaded = ls.load(write("saved.toml", SAVED_AS[form]))
    assert loaded == ls.load(write("clean.toml", TEXT))
    assert (loaded.name, loaded.compartments[-1]) == ("Araçatuba", "Não_infecta")


def test_a_stray_byte_in_utf_8_is_located_and_garbles_nothing(write):
    with pytest.raises(ls.InputError, match="line 3 is in another encoding"):
        ls.load(write("mixed.toml", TEXT.encode().replace(b"pessoas", b"pesso\xe1s")))


def test_a_spreadsheet_is_not_taken_for_text(write):
    with pytest.raises(ls.InputError, match="not a text file"):
        ls.load(write("book.xlsx", b"PK\x03\x04\x14\x00\x00\x00\x08\x00"))
