"""Exit statuses."""

from enum import IntEnum


class Status(IntEnum):
    DONE = 0
    DIFFER = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    INTERRUPTED = 130
