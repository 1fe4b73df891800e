import openpyxl
import pytest

import leishsim as ls


@pytest.fixture
def read(tmp_path):
    """Reads text, as saved in an encoding."""

    def read(text, encoding="utf-8", **options):
        (tmp_path / "cases.csv").write_bytes(text.encode(encoding))
        return ls.read_cases(tmp_path / "cases.csv", **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    """Saves a sheet for each list of rows, and gives the path."""

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "cases.xlsx")
        return tmp_path / "cases.xlsx"

    return save
