"""FineMI: raw fNIRS over the left motor cortex, while 18 people imagine eight movements of the right arm."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import find_subjects, natural_order
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.sources.finding.folders import Run, read_runs
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.opening.files import is_nirx_folder
from brainzoo.sources.options import ReadOptions

MOVEMENTS = {
    "1": "hand",
    "2": "wrist_flexion",
    "3": "wrist_abduction",
    "4": "elbow_pronation",
    "5": "elbow_flexion",
    "6": "shoulder_pronation",
    "7": "shoulder_abduction",
    "8": "shoulder_flexion",
}
AGAINST_REST, ALL = "imagery_vs_rest", "all"
# An event is the start of 4 s of imagery. The next comes 17.9 to 20.1 s later, so rest is the last 8 s that all have.
PERIODS = {"baseline": (-4, -2), "cue": (-2, 0), "task": (0, 8)}
REST_AFTER = 9.9

_BLOCK = re.compile(r"(?:.*/)?subject(\d+)/fNIRS/(block[\d-]+)(?:\.snirf)?", re.IGNORECASE)
_UNCOUPLED = ("10", "block3")  # its two wavelengths are opposed in every pair
# Two published blocks have events too many. These are the ones that the authors' own scripts keep.
_KEPT = {("1", "block1-4"): slice(None, -40), ("5", "block6"): slice(-40, None)}

ORIGIN = Origin(
    name="finemi",
    description=(
        "fNIRS of imagined arm movements, each after a text and video cue. Imagery and rest alternate at a fixed "
        "rhythm, and rest holds the response's tail. It is not imagined speech."
    ),
    citation=(
        "Yi et al. (2025). A multi-modal dataset of electroencephalography and functional near-infrared spectroscopy "
        "recordings for motor imagery of multi-types of joints from unilateral upper limb. Sci Data 12:953. "
        "Data: doi 10.6084/m9.figshare.24123303."
    ),
    terms=(
        "CC BY 4.0, by fNIRSAtlas's record of the figshare entry. EEGDash lists its copy of the study's EEG as "
        "CC BY-NC-ND."
    ),
)


def load(folder: str, options: ReadOptions) -> Loaded:
    if not folder:
        raise BrainzooError(
            "finemi is published as one archive of 14 GB, most of it EEG, so it is not downloaded unasked. Unpack "
            "https://ndownloader.figshare.com/files/42320127, then pass finemi:FOLDER."
        )
    defaults = {"periods": PERIODS, **_trials_of(options.task or (ALL if options.events else AGAINST_REST))}
    runs = _find_blocks(folder)
    wanted = find_subjects(options.subjects, {run.subject for run in runs})
    runs = [run for run in runs if not wanted or run.subject in wanted]
    if usable := [run for run in runs if _place(run.name) != _UNCOUPLED]:
        if len(usable) < len(runs):
            notify("Block 3 of person 10 has no usable coupling to the scalp, and is left out.")
        runs = usable
    return _without_surplus(read_runs(runs, options)), defaults


def _trials_of(task: str) -> dict[str, Any]:
    if task == AGAINST_REST:
        return {"events": dict.fromkeys(MOVEMENTS, "imagery"), "rest_after": REST_AFTER}
    pair = {code: name for code, name in MOVEMENTS.items() if {code, name} & set(task.split("_vs_"))}
    if task != ALL and not len(pair) == len(task.split("_vs_")) == 2:
        raise BrainzooError(
            f"finemi has no task '{task}'. Choose {AGAINST_REST}, {ALL}, or a pair such as "
            f"hand_vs_shoulder_abduction, of {listing(MOVEMENTS.values())}."
        )
    return {"events": pair or MOVEMENTS}


def _find_blocks(folder: str) -> list[Run]:
    """NIRx folders or SNIRF files; of a block that is there as both, the file."""
    found: dict[str, Path] = {}
    for path in find_files(folder, "block*"):
        if (match := _BLOCK.fullmatch(path.absolute().as_posix())) and (path.is_file() or is_nirx_folder(path)):
            found[f"subject{int(match[1])}/fNIRS/{match[2].lower()}"] = path
    if not found:
        raise BrainzooError(f"{folder} has no NIRx folder or SNIRF file named like subject1/fNIRS/block5.")
    return [Run(found[name], _place(name)[0], "", name) for name in natural_order(found)]


def _place(name: str) -> tuple[str, str]:
    subject, _, block = name.split("/")
    return subject.removeprefix("subject"), block


def _without_surplus(data: Dataset) -> Dataset:
    keep = np.zeros(len(data), bool)
    for rows, recording in data.rows_by_recording():
        keep[rows[_KEPT.get(_place(recording.name), slice(None))]] = True
    if not keep.all():
        notify(f"Left out {np.count_nonzero(~keep)} events that the authors' scripts leave out too.")
    return data[keep]
