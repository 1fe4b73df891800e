"""Runs the command, and gives each way of ending its message and its exit status.

No library is imported here, so that a broken installation ends in this way too.
"""

import atexit
import errno
import gc
import io
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from leishsim.cli.status import WARNED, Concluded, Status
from leishsim.messages import AUDIENCE, _, sentences
from leishsim.model.errors import InputWarning, LeishsimError

_READER_LEFT = (errno.EPIPE, errno.EINVAL, errno.ECONNRESET)  # Windows gives the second


class _Stream:
    """Once a write fails, as after `| head`, the rest goes nowhere and the job goes on."""

    def __init__(self, stream: TextIO | None) -> None:
        if isinstance(stream, io.TextIOWrapper):  # so that a redirected β survives on Windows
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        self._stream = stream or io.StringIO()
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.failure = self.failure or error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())  # for Python's last flush


def main(arguments: list[str] | None = None) -> None:
    status, AUDIENCE.uses_flags = Status.CRASHED, True
    # Its threads gain little on our matrices, and spin for a long time on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        atexit.register(gc.freeze)  # spares a last search of every library for garbage
        out, err = _Stream(sys.stdout), _Stream(sys.stderr)
        with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
            status = _status_of(arguments)
            out.flush()
            if out.failure and out.failure.errno not in _READER_LEFT:
                status = _fail(_("cannot print the result: {cause}.", cause=out.failure.strerror))
            err.flush()
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    finally:  # even if reporting an error raised another
        AUDIENCE.uses_flags = False
        sys.exit(status)


def _status_of(arguments: list[str] | None) -> Status:
    try:
        _run(arguments)
    except Concluded as conclusion:
        return conclusion.status
    except LeishsimError as error:
        return _fail(str(error))
    except OSError as error:
        if error.errno is None:  # a library's own message, such as that it cannot be loaded
            return _fail(str(error))
        place = error.filename or _("cannot write the result")
        advice = (
            _("If a program has it open, close that.") if isinstance(error, PermissionError) else ""
        )
        return _fail(sentences(f"{place}: {error.strerror}.", advice))
    except MemoryError:
        return _fail(
            _(
                "out of memory. Use fewer `--replicates`, a larger `--every`, or "
                "`--no-trajectories`."
            )
        )
    except KeyboardInterrupt:
        return Status.INTERRUPTED
    except ImportError:
        return _crash(_("A library is missing or damaged. Install leishsim again."))
    except BaseException as error:
        usual = (Status.DONE, Status.BAD_INPUT, Status.INTERRUPTED)
        if isinstance(error, SystemExit) and error.code in usual:  # Typer's way to return
            return Status(error.code)
        return _crash(_("This is a fault in leishsim, and not in your input."))
    return Status.DONE


def _run(arguments: list[str] | None) -> None:
    from leishsim.cli.app import command

    WARNED.clear()

    def warn_once(message: Warning | str, *_place: object, **_source: object) -> None:
        if str(message) not in WARNED:
            WARNED.add(str(message))
            print(_("warning: {message}", message=message), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = warn_once
        command()(arguments, prog_name="leishsim")


def _fail(message: str) -> Status:
    print(_("error: {message}", message=message), file=sys.stderr)
    return Status.BAD_INPUT


def _crash(message: str) -> Status:
    traceback.print_exc()
    print(message, file=sys.stderr)
    return Status.CRASHED
