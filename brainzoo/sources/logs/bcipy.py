"""BciPy's `triggers.txt`, which has a symbol, a kind and a time on each line."""

import re
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.table import DETAIL
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.logs.log import MAX_EVENTS, Log

TRIGGERS_FILE, SIGNAL_FILE = "triggers.txt", "raw_data.csv"
_LINE = re.compile(r"^(\S{1,100}) (\w{1,100}) (-?\d{1,12}(?:\.\d*)?(?:e-\d\d?)?)\s*$", re.MULTILINE)
_FLASHES, _PROMPTS = ("target", "nontarget"), ("prompt", "first_pres_target")


def from_triggers(text: str, path: Path) -> Log:
    """The flashes are the trials. Those that follow one prompt, or else one fixation, are a group."""
    lines = _LINE.findall(text)
    if len(lines) > MAX_EVENTS or not any(kind in _FLASHES for _, kind, _ in lines):
        raise BrainzooError(f"{path} needs lines like 'A target 12.5', and at most {MAX_EVENTS:,} of them.")
    symbols, kinds, written = np.array(lines).T
    times, is_flash = written.astype(float), np.isin(kinds, _FLASHES)
    if (is_offset := (kinds == "offset") & np.isin(symbols, ["starting_offset", "starting_offset_EEG"])).any():
        offset = times[is_offset][0]
    elif (is_correction := kinds == "offset_correction").any() and (kinds == "calib").any():  # before version 2
        offset = times[is_correction][0] - times[kinds == "calib"][0]
    else:
        offset = None
    starts = np.isin(kinds, _PROMPTS) if np.isin(kinds, _PROMPTS).any() else kinds == "fixation"
    columns = {DETAIL + "stimulus": symbols[is_flash]}
    if starts.any():
        # By the time, since a group's name counts across files.
        columns["group"] = np.array(["", *(f"inquiry at {each}" for each in written[starts])])[
            starts.cumsum()[is_flash]
        ]
    events = Events.of(times[is_flash] + (offset or 0), kinds[is_flash], **columns)
    return Log(events, "program" if offset is None else "start")
