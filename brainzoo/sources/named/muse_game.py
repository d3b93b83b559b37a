"""Six hours of EEG from a four-channel headband, while 69 people play a memory game."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import find_subjects
from brainzoo.data.channels import EEG, Channel
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.named.local import Loaded, find_files, lasting_event, windows_of
from brainzoo.sources.options import ReadOptions

SFREQ, WINDOW = 220.0, 4.0
CHANNELS = tuple(Channel(name, EEG, "V") for name in ("TP9", "Fp1", "Fp2", "TP10"))
_FILE = re.compile(r"(\d+)_(\d+)_(\d+)\.npz")

ORIGIN = Origin(
    name="muse_game",
    description=(
        "EEG of people who repeat sequences of letters to a robot, for use without labels. The files state no rate "
        "and no channels, so those are inferred from the headband. It is not imagined speech."
    ),
    citation=(
        "Papakostas et al. (2017). Towards predicting task performance from EEG signals. IEEE Big Data. "
        "Data: github.com/MikeMpapa/EEG-Dataset--Sequence-Learning."
    ),
    terms="MIT.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """Each round of the game is a recording. The published folds hold the same rounds, which are read once."""
    if not folder:
        raise BrainzooError(
            "muse_game is published at https://github.com/MikeMpapa/EEG-Dataset--Sequence-Learning. Clone that, then "
            "pass its folder EEG_DATA as muse_game:FOLDER."
        )
    files = {found.groups(): path for path in find_files(folder, "*.npz") if (found := _FILE.fullmatch(path.name))}
    if not files:
        raise BrainzooError(f"{folder} has no file that is named like 10_1_12.npz, for person, session and round.")
    wanted = find_subjects(options.subjects, {person for person, _, _ in files})
    parts = [
        Dataset.from_recording(replace(_read(files[key]), subject=key[0]), subject=key[0], session=key[1], run=key[2])
        for key in sorted(files, key=lambda key: tuple(map(int, key)))
        if not wanted or key[0] in wanted
    ]
    return Dataset.concatenate(parts), windows_of(WINDOW, options)


def _read(path: Path) -> Recording:
    try:
        with np.load(path) as file:
            signal = file["raw"].astype(float)  # the numbers are stored as text
    except (EOFError, KeyError, OSError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise BrainzooError(f"Cannot read the array 'raw' of {path}: {error}") from error
    if signal.ndim != 2 or signal.shape[1] != len(CHANNELS):
        raise BrainzooError(f"{path} should hold 'raw', as samples by {len(CHANNELS)} channels.")
    return lasting_event(1e-6 * signal.T, CHANNELS, SFREQ, path, is_raw=True)
