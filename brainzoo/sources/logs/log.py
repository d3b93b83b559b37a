"""Events as a file gives them, before they are placed in a recording."""

from dataclasses import dataclass
from typing import Literal

from brainzoo.sources.labelling.events import Events

MAX_LOG_BYTES, MAX_EVENTS = 200_000_000, 1_000_000

# start: from the first sample. stamps: on the clock of the signal's time stamps. either: whichever of those fits.
# day: seconds since midnight. date: Unix time. program: since a stimulus program started, whenever that was.
Origin = Literal["start", "stamps", "either", "day", "date", "program"]


@dataclass(frozen=True)
class Log:
    events: Events
    origin: Origin  # what its onsets seem to count from
    zero: float | None = None  # the Unix time of its onset 0, where it says
    zone: float = 0.0  # the seconds by which its local time is ahead of UTC, where it says
    has_unit: bool = True  # otherwise the onsets are numbers as they were written
    counts_samples: bool = False
    header: str = ""  # of its times, simplified
    may_be_minutes: bool = False  # its times of day have two parts, which may be minutes and seconds
