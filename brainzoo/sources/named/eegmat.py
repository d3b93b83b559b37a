"""PhysioNet's EEG During Mental Arithmetic Tasks: 36 people rest, and then subtract in their heads."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import find_subjects
from brainzoo.data.dataset import REST, Dataset, Origin
from brainzoo.sources.named.local import Loaded, find_files, windows_of
from brainzoo.sources.opening.files import read_deferred
from brainzoo.sources.options import ReadOptions

URL = "https://physionet.org/files/eegmat/1.0.0"
SUBJECTS = tuple(f"Subject{number:02}" for number in range(36))
WINDOW = 4.0  # seconds
_STATES = {"1": REST, "2": "task"}
_PADDING = 2.0  # seconds at the end of each file
_FILE = re.compile(r"(Subject\d\d)_([12])\.edf")

ORIGIN = Origin(
    name="eegmat",
    description=(
        "EEG of three minutes of rest, and then one minute of serial subtraction. Everybody had that order, so "
        "whatever changes with time tells the class too. It is not imagined speech."
    ),
    citation=(
        "Zyma et al. (2019). Electroencephalograms during mental arithmetic task performance. Data 4(1):14. "
        "Data: PhysioNet, eegmat 1.0.0."
    ),
    terms="ODC-By, as a third party quotes it. We have not seen the publisher's own statement.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """Each file is one event, and its trials are windows end to end."""
    root = folder or _download(options)
    named = [(path, found) for path in find_files(root, "Subject*.edf") if (found := _FILE.fullmatch(path.name))]
    if not named:
        raise BrainzooError(f"{root} has no file that is named like Subject00_1.edf.")
    wanted = find_subjects(options.subjects, {found[1] for _, found in named})
    reading = options.over({"exclude": ["EEG A2-A1", "ECG ECG"]})
    parts = [_read(path, found[1], found[2], reading) for path, found in named if not wanted or found[1] in wanted]
    return Dataset.concatenate(parts), windows_of(WINDOW, options)


def _read(path: Path, subject: str, state: str, options: ReadOptions) -> Dataset:
    (recording,) = read_deferred(path, options).recordings
    lasts = np.array([recording.n_times / recording.sfreq - _PADDING])
    whole = replace(recording, onsets=np.zeros(1), durations=lasts, name=path.name)
    return Dataset.from_recording(whole, subject=subject, run=path.name, label=_STATES[state])


def _download(options: ReadOptions) -> Path:
    from brainzoo.sources.download import fetch

    subjects = find_subjects(options.subjects, SUBJECTS) or SUBJECTS
    names = [f"{subject}_{state}.edf" for subject in subjects for state in _STATES]
    return fetch(ORIGIN.name, {name: (f"{URL}/{name}", None) for name in names})
