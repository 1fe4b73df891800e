"""What a verb does with its work: save it as it goes, print the result, and write its folder."""

import glob
import io
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TypeVar

import leishsim as ls
from leishsim.cli.status import WARNED
from leishsim.files.paths import check_writable, replacing, user_path
from leishsim.files.text import to_json
from leishsim.messages import _
from leishsim.model.errors import InputError

Kind = TypeVar("Kind")
RESULTS, CHECKPOINT = Path("results"), "checkpoint"
# What a verb always writes beside the usual files. A user's file of that name is found at once.
OWN_FILES = {
    "analyze": ("equilibria.csv",),
    "compare": ("checks.csv",),
    "fadeout": ("survival.csv",),
    "fit": ("estimates.csv", "predictions.csv", "profiles.csv", "fitted.toml"),
    "forecast": ("predictions.csv", "drivers.csv"),
    "programmes": ("programmes.csv",),
    "sensitivity": ("elasticities.csv",),
    "sweep": ("sweep.csv",),
    "transmission": ("tree.csv", "offspring.csv"),
}


def file_to_write(written: Path, overwrite: bool) -> Path:
    """Where a single file will go. A place that cannot take it is refused."""
    path = user_path(written)
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 - Path's raises on a long name
        raise InputError(_("'{path}' is not an ordinary file. Give a file's name.", path=path))
    check_writable(path)
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            _("'{path}' already exists. Choose another name, or add `--overwrite`.", path=path)
        )
    return path


def write_file(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def printing_to(written: Path | None, overwrite: bool) -> Iterator[None]:
    """Put what is printed in this file, if there is one. PowerShell's `>` would garble accents."""
    if written is None:
        yield
        return
    path = file_to_write(written, overwrite)
    with redirect_stdout(io.StringIO()) as text:
        yield
    write_file(path, text.getvalue())
    print(_("Wrote {path}", path=path), file=sys.stderr)


def print_document(result: object) -> None:
    from leishsim.report.results import document_of
    from leishsim.report.terminal import to_text

    document = document_of(result)
    print(to_text(replace(document, warnings=[w for w in document.warnings if w not in WARNED])))


@dataclass(frozen=True)
class Output:
    verb: str
    out: Path | None
    overwrite: bool
    as_json: bool
    resume: bool = False
    saves_by_default: bool = True

    @property
    def saves(self) -> bool:
        return self.out is not None or (self.saves_by_default and not self.as_json)

    def produce(self, name: str, work: Callable[[Path | None], Kind]) -> Kind:
        """Call `work` with a folder for its checkpoint. One unfit for use is refused first."""
        if not self.saves:
            if self.resume:
                raise InputError(
                    _("a job is saved only in a result folder: add `--out`."), "--resume"
                )
            result = work(None)
            self.deliver(result, None)
            return result

        from leishsim.ensemble import checkpoint

        out = self.out and user_path(self.out)
        home = out or RESULTS
        missing = [path for path in (home, *home.parents) if not os.path.lexists(path)]
        folder = out or (self.resume and self._latest_unfinished(name)) or self._new_folder(name)
        saved = folder / CHECKPOINT
        new_folders = [folder] * (out is None) + missing
        self._clear_the_way(folder)
        try:
            result = work(saved)
            self.deliver(result, folder)
        except BaseException:
            if checkpoint.has_work(saved):
                print(
                    _(
                        "Finished work is kept in {folder}. To go on, repeat the command with "
                        "`--resume`.",
                        folder=folder,
                    ),
                    file=sys.stderr,
                )
            else:
                checkpoint.discard(saved)
                with suppress(OSError):  # one stays if anything is in it
                    for path in new_folders:
                        path.rmdir()
            raise
        checkpoint.discard(saved)
        return result

    def deliver(self, result: object, folder: Path | None) -> None:
        """The text comes first, so that the numbers are not lost if the disk is full."""
        from leishsim.report.results import summary_of

        if not self.as_json:
            print_document(result)
            sys.stdout.flush()
        report = None
        try:
            if folder is not None:
                # A result that is there by now is one that `_clear_the_way` allowed to be replaced.
                report = ls.save(result, folder, overwrite=self.overwrite or self.resume)
                stream = sys.stderr if self.as_json else sys.stdout
                print("\n" + _("Report: {report}", report=report), file=stream)
        finally:
            if self.as_json:
                print(to_json(summary_of(result) | {"report": report and str(report)}))

    def _clear_the_way(self, folder: Path) -> None:
        from leishsim.ensemble import checkpoint
        from leishsim.files.result_folder import MANIFEST, check_destination, clear_broken_write

        is_unfinished = checkpoint.exists(folder / CHECKPOINT)
        if is_unfinished and not (self.resume or self.overwrite):
            raise InputError(
                _(
                    "'{folder}' holds an unfinished job. Add `--resume` to finish it, or "
                    "`--overwrite` to start afresh.",
                    folder=folder,
                )
            )
        if is_unfinished:
            clear_broken_write(folder)
        elif self.resume and not self.overwrite and (folder / MANIFEST).exists():
            raise InputError(
                _(
                    "the job in '{folder}' is finished, so there is nothing to resume.",
                    folder=folder,
                )
            )
        elif self.resume:
            print(
                _("There is no unfinished job to resume, so this one starts afresh."),
                file=sys.stderr,
            )
        files = OWN_FILES.get(self.verb, ())
        check_destination(folder, overwrite=self.overwrite or is_unfinished, files=files)
        if not self.resume:
            checkpoint.discard(folder / CHECKPOINT)

    def _stem(self, name: str) -> str:
        safe = re.sub(r"[^\w-]+", "-", name)[:60].strip("-") or "scenario"
        return f"{safe}-{self.verb}-"

    def _latest_unfinished(self, name: str) -> Path | None:
        from leishsim.ensemble import checkpoint

        folders = RESULTS.glob(f"{glob.escape(self._stem(name))}*")
        return max((f for f in folders if checkpoint.exists(f / CHECKPOINT)), default=None)

    def _new_folder(self, name: str) -> Path:
        from leishsim.files.result_folder import check_destination

        check_destination(RESULTS / "new", overwrite=False)
        stem = f"{self._stem(name)}{datetime.now():%Y%m%d-%H%M%S}"
        for attempt in count(1):
            folder = RESULTS / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                continue
            break
        return folder
