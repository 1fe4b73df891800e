"""The kernel's and the driver's workspace: a row for each quantity, a column per lane."""

from typing import NamedTuple

WIDTH = 16  # lanes

TIME = 0  # of the lane's last event or campaign
HORIZON = 1  # the lane pauses before any event after this; -infinity in an idle lane
STATUS = 2
EVENTS_LEFT = 3
IS_FREE = 4  # 1 if the driver last saw no infection
HAZARDS_UNTIL = 5  # how far the hazards have been added up
WAIT = 6  # the next event's exponential number; 0 asks `refresh` for a new pair
PICK = 7  # and its uniform one
NULL_EVENT_FAULT = 8  # NaN if an event that is not simulated has an unusable coefficient, or else 0
GENERATOR = 9  # four rows, holding words and not doubles
COUNTS = 13

# The values of STATUS, from the weakest claim to the strongest.
RUNNING = 0.0
OUT_OF_EVENTS = 1.0
AT_HORIZON = 2.0
UNUSABLE_RATE = 3.0
CHANGED = 4.0  # infection died out or came back, or a watched condition holds


class Layout(NamedTuple):
    """The first row of each block that follows the counts, and the number of rows in all.

    `tallies` counts events. An event that changes no count is never simulated: `hazards` adds
    up its rate instead. A condition's row in `armed` is 1 while it waits to hold and -1 while it
    waits to fail. Its row in `holds` is 1 while it is true.
    """

    tallies: int
    hazards: int
    inputs: int
    constants: int
    armed: int
    holds: int
    rows: int
