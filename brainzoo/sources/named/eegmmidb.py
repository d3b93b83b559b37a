"""PhysioNet's EEG Motor Movement/Imagery set: 109 people move, or imagine moving, their fists and feet."""

import re
from importlib.resources import files
from pathlib import Path

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.names import find_subjects
from brainzoo.data.dataset import Origin
from brainzoo.sources.finding.folders import Run, read_runs
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.options import ReadOptions

URL = "https://physionet.org/files/eegmmidb/1.0.0"
SUBJECTS = tuple(f"S{number:03}" for number in range(1, 110))
# The runs of each task, and what T1 and T2 mean in them.
TASKS = {
    "imagined_left_right": ((4, 8, 12), ("left", "right")),
    "imagined_fists_feet": ((6, 10, 14), ("fists", "feet")),
    "moved_left_right": ((3, 7, 11), ("left", "right")),
    "moved_fists_feet": ((5, 9, 13), ("fists", "feet")),
}
_FILE = re.compile(r"(S\d{3})R(\d\d)\.edf")

ORIGIN = Origin(
    name="eegmmidb",
    description=(
        "EEG of moving, or imagining moving, fists and feet. The cue stays on its side of the screen, so the eyes "
        "tell the class too. It is not imagined speech."
    ),
    citation=(
        "Schalk et al. (2004). BCI2000: a general-purpose brain-computer interface (BCI) system. IEEE Trans Biomed "
        "Eng 51:1034. Data: PhysioNet, eegmmidb 1.0.0."
    ),
    terms="ODC-By.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """One `task` at a time, since T1 and T2 mean something else in each."""
    task = options.task or next(iter(TASKS))
    if task not in TASKS:
        raise unknown("task", task, TASKS)
    numbers, labels = TASKS[task]
    root = folder or _download(options, numbers)
    named = [(path, found) for path in find_files(root, "S*R*.edf") if (found := _FILE.fullmatch(path.name))]
    runs = [Run(path, found[1], "", path.name) for path, found in named if int(found[2]) in numbers]
    if not runs:
        raise BrainzooError(f"{root} has none of the runs {numbers} of {task}. Choose with --read task=NAME.")
    return read_runs(runs, options), {
        "events": dict(zip(("T1", "T2"), labels, strict=True)),
        "periods": {"task": (0, 4)},
    }


def published_checksums() -> dict[str, str]:
    """MNE carries a list of them. Without it, downloads go unchecked."""
    listed = files("mne") / "data" / "eegbci_checksums.txt"
    return dict(line.split() for line in listed.read_text().splitlines() if line.strip()) if listed.is_file() else {}


def _download(options: ReadOptions, numbers: tuple[int, ...]) -> Path:
    from brainzoo.sources.download import fetch

    subjects, checksums = find_subjects(options.subjects, SUBJECTS) or SUBJECTS, published_checksums()
    names = [f"{subject}/{subject}R{number:02}.edf" for subject in subjects for number in numbers]
    return fetch(ORIGIN.name, {name: (f"{URL}/{name}", checksums.get(name)) for name in names})
