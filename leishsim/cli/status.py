"""Exit statuses."""

from enum import IntEnum


class Status(IntEnum):
    DONE = 0
    DIFFER = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    CRASHED = 70  # Python's own status for a crash is 1, which would read as `differ`
    INTERRUPTED = 130
