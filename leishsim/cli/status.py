"""Exit statuses, and what has been said on the way to one."""

from enum import IntEnum

WARNED: set[str] = set()  # the warnings that this command has printed, so that none is repeated


class Status(IntEnum):
    DONE = 0
    DIFFER = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    CRASHED = 70  # Python's own status for a crash is 1, which would read as `differ`
    INTERRUPTED = 130


class Concluded(Exception):
    """Ends the command with a verdict's status. Nothing else can give status 1."""

    def __init__(self, status: Status) -> None:
        self.status = status
