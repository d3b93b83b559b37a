"""OpenFNIRS-sensorimotor: fNIRS over the left motor cortex, while 99 people clench or tap the right hand."""

import json
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, notify, unknown
from brainzoo.common.names import find_subjects
from brainzoo.data.channels import HAEMOGLOBIN, Channel
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.cleaning.repair import repair
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.options import ReadOptions

SFREQ, N_TIMES, ONSET = 10.173, 306, 5.0
CHANNELS = tuple(Channel(f"pair{pair:02} {kind}", kind) for kind in HAEMOGLOBIN for pair in range(1, 14))
MOVEMENTS = ("hand_clenching", "finger_tapping")
# A movement lasts 10 s, and about 20 s of rest follow. So the last 10 s of a trial are its rest.
TASKS = {"movement_vs_rest": {"events": dict.fromkeys(MOVEMENTS, "movement"), "rest_after": 15}, "all": {}}
_COPY = "107"  # of 106

ORIGIN = Origin(
    name="openfnirs",
    description=(
        "fNIRS of clenching or tapping the right hand, filtered and z-scored by its authors. Movement and rest "
        "alternate at a fixed rhythm, and so do the two movements. It is not imagined speech."
    ),
    citation=(
        "Klinkhammer et al. (2026). OpenFNIRS-sensorimotor: a large-scale fNIRS dataset for benchmarking advanced "
        "classification methods. Version 1.0."
    ),
    terms="CC BY 4.0, by its page.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """Each published trial is a recording of its own, since what lay between two is not published with them."""
    if not folder:
        raise BrainzooError(
            "openfnirs is read from the preprocessed trials that its authors publish with their page, "
            "https://s-klinkhammer.github.io/OpenFNIRS-sensorimotor. Pass the folder that holds sub-001.bin and "
            "sub-001_labels.json as openfnirs:FOLDER."
        )
    task = options.task or ("all" if options.events else next(iter(TASKS)))
    if task not in TASKS:
        raise unknown("task", task, TASKS)
    files = {path.stem.removeprefix("sub-"): path for path in find_files(folder, "sub-*.bin")}
    subjects = find_subjects(options.subjects, files) or list(files)
    if {"106", _COPY} <= set(subjects):
        notify(f"Person {_COPY} is a copy of person 106, and is left out.")
        subjects = [each for each in subjects if each != _COPY]
    data = Dataset.concatenate([trial for subject in subjects for trial in _read_trials(files[subject], subject)])
    return data, {"periods": {"baseline": (-ONSET, 0), "task": (0, 10)}, **TASKS[task]}


def _read_trials(path: Path, subject: str) -> list[Dataset]:
    beside = path.with_name(f"{path.stem}_labels.json")
    try:
        labels, values = json.loads(beside.read_bytes()), np.fromfile(path, "<f4")
    except (OSError, ValueError) as error:
        raise BrainzooError(f"Cannot read {path.name} with {beside.name}: {error}") from error
    if not (isinstance(labels, list) and labels and all(label in MOVEMENTS for label in labels)):
        raise BrainzooError(f"{beside} should list {' or '.join(MOVEMENTS)} for each trial.")
    if len(values) != len(labels) * len(CHANNELS) * N_TIMES:
        raise BrainzooError(
            f"{path} should hold {len(labels)} trials of {len(CHANNELS)} channels by {N_TIMES} samples."
        )
    return [
        Dataset.from_recording(
            repair(Recording(signal, CHANNELS, SFREQ, onsets=np.array([ONSET]), name=f"{path.name} trial {number}")),
            subject=subject,
            group=f"{subject}/{number}",
            label=label,
        )
        for number, (signal, label) in enumerate(zip(values.reshape(len(labels), -1, N_TIMES), labels, strict=True), 1)
    ]
