import errno
import json
from pathlib import Path

import pandas as pd
import pytest

import leishsim as ls
from leishsim.files import tables
from leishsim.files.result_folder import write_result
from tests.models import SIR, scenario


def save(folder, *names, value=1, overwrite=False):
    write_result(
        folder,
        scenario=scenario(SIR),
        details={},
        tables={name: pd.DataFrame({"x": [value]}) for name in names},
        texts={"report.html": str(value)},
        overwrite=overwrite,
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_result_is_not_overwritten_unasked(tmp_path):
    save(tmp_path, "final.csv")
    before = contents(tmp_path)
    with pytest.raises(ls.InputError, match="overwrite=True"):
        save(tmp_path, "other.csv", value=2)
    assert contents(tmp_path) == before


def test_overwriting_removes_stale_tables_and_keeps_the_users_files(tmp_path):
    save(tmp_path, "final.csv", "stale.parquet")
    (tmp_path / "notes.csv").write_text("mine")
    save(tmp_path, "final.csv", value=2, overwrite=True)
    assert set(contents(tmp_path)) == {"manifest.json", "report.html", "final.csv", "notes.csv"}
    assert list(ls.open_result(tmp_path).table("final").x) == [2]


@pytest.mark.parametrize("name", ["manifest.json", "report.html", "checks.csv"])
def test_a_users_file_with_one_of_our_names_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ls.InputError, match=f"{name} that is no part of a leishsim result"):
        save(tmp_path, "checks.csv", overwrite=True)
    assert contents(tmp_path) == {name: b"{}"}


def test_an_edited_manifest_deletes_nothing_outside_its_folder(tmp_path):
    folder, mine = tmp_path / "result", tmp_path / "mine.csv"
    mine.write_text("mine")
    save(folder)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["files"] += ["../mine.csv", str(mine)]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    save(folder, overwrite=True)
    assert mine.read_text() == "mine"


@pytest.mark.parametrize("has_result", [False, True])
def test_a_full_disk_leaves_the_folder_as_it_was(tmp_path, monkeypatch, has_result):
    def fill_disk(_frame, path, suffix):
        path.write_text("half")
        if suffix == ".parquet":
            raise OSError(errno.ENOSPC, "No space left on device")

    if has_result:
        save(tmp_path, "final.csv")
    before = contents(tmp_path)
    monkeypatch.setattr(tables, "write_table", fill_disk)
    with pytest.raises(OSError, match="No space"):
        save(tmp_path, "final.csv", "paths.parquet", value=2, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("locked", ["final.csv", ".manifest.json."], ids=["old file", "last draft"])
def test_a_file_that_windows_has_locked_leaves_the_earlier_result_whole(
    tmp_path, monkeypatch, locked
):
    def replace(path, target, replace=Path.replace):
        if path.name.startswith(locked) and path.suffix != ".old":
            raise PermissionError(errno.EACCES, "in use by another process")
        return replace(path, target)

    save(tmp_path, "summary.csv", "final.csv")
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(PermissionError):
        save(tmp_path, "summary.csv", "final.csv", "new.csv", value=2, overwrite=True)
    assert contents(tmp_path) == before


def test_a_folder_from_a_later_release_says_to_upgrade(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format": 2, "scenario": {}, "files": []}')
    with pytest.raises(ls.InputError, match=r"manifest\.json: .*upgrade"):
        ls.open_result(tmp_path)
