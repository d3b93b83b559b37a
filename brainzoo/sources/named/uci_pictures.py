"""Begleiter's EEG database: one second after a picture that comes first, matches the first, or does not."""

from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import find_subjects
from brainzoo.data.channels import EEG, Channel
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.options import ReadOptions

SFREQ, N_TIMES = 256.0, 256
CONDITIONS = {"S1 obj": "first", "S2 match": "match", "S2 nomatch": "other"}
_OFF_THE_SCALP = ("X", "Y", "nd")
_COLUMNS = ["name", "trial number", "matching condition", "sensor position", "sample num", "sensor value"]

ORIGIN = Origin(
    name="uci_pictures",
    description="EEG evoked by a first, a matching or another picture. It is not imagined speech.",
    citation="Begleiter (1995). EEG Database. UCI Machine Learning Repository, doi 10.24432/C5TS3D.",
    terms="CC BY 4.0, as a third party quotes it. We have not seen the publisher's own statement.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """The folders for training and testing hold the same people, and some trials twice. Each is read once."""
    if not folder:
        raise BrainzooError(
            "uci_pictures is published at https://doi.org/10.24432/C5TS3D. It is read from one CSV file for each "
            f"trial, named like Data1.csv, with the columns {', '.join(_COLUMNS)}. Pass their folder as "
            "uci_pictures:FOLDER."
        )
    people: dict[str, dict[int, tuple[str, tuple[str, ...], np.ndarray]]] = {}
    for path in find_files(folder, "Data*.csv"):
        person, number, *trial = _read(path)
        people.setdefault(person, {})[number] = tuple(trial)  # type: ignore[assignment]
    parts = []
    for person in find_subjects(options.subjects, people) or sorted(people):
        labels, caps, trials = zip(*(trial for _, trial in sorted(people[person].items())), strict=True)
        if len(set(caps)) > 1:
            raise BrainzooError(f"The files of {person} in {folder} differ in their channels.")
        channels = tuple(Channel(name, EEG, "V") for name in caps[0])
        recording = Recording(1e-6 * np.stack(trials), channels, SFREQ, tmin=0.0, name=person)
        parts.append(Dataset.from_recording(recording, subject=person, label=list(labels)))
    return Dataset.concatenate(parts), {"periods": {"task": (0, N_TIMES / SFREQ)}}


def _read(path: Path) -> tuple[str, int, str, tuple[str, ...], np.ndarray]:
    import pandas as pd

    try:
        table = pd.read_csv(path, usecols=_COLUMNS)
        table = table[~table["sensor position"].isin(_OFF_THE_SCALP)]
        person, number, condition = table[_COLUMNS[:3]].iloc[0]
        signal = table["sensor value"].to_numpy(float).reshape(-1, N_TIMES)
        if (table["sample num"].to_numpy().reshape(signal.shape) != np.arange(N_TIMES)).any():
            raise ValueError(f"each channel should have its {N_TIMES} samples in order")
        cap = tuple(table["sensor position"].iloc[::N_TIMES])
        return str(person), int(number), CONDITIONS[str(condition).rstrip(", ")], cap, signal
    except (IndexError, KeyError, OSError, ValueError) as error:
        raise BrainzooError(f"Cannot read {path} as a trial of uci_pictures: {error}") from error
