"""Files that another program holds, with the errors that Windows gives."""

import errno
from contextlib import nullcontext
from pathlib import Path

import pytest

from leishsim.files import paths


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(("refusals", "expected"), [(3, "new"), (100, "old")])
def test_a_held_file_is_tried_again_for_a_while(
    tmp_path, monkeypatch, together, refusals, expected
):
    path, replace, pauses = tmp_path / "table.csv", Path.replace, []
    path.write_text("old")

    def held(source, target):
        if len(pauses) < refusals and source.suffix == paths.DRAFT_SUFFIX:
            error = PermissionError(errno.EACCES, "The file is used by another process")
            error.winerror = 32
            raise error
        replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(paths.time, "sleep", pauses.append)
    with pytest.raises(PermissionError) if expected == "old" else nullcontext():
        if together:
            writers = {path.name: lambda draft: draft.write_text("new")}
            paths.write_together(tmp_path, writers, outdated=[path.name])
        else:
            with paths.replacing(path) as draft:
                draft.write_text("new")
    assert (path.read_text(), list(tmp_path.iterdir())) == (expected, [path])
