"""Code-modulated visual evoked potentials: five people, twenty codes."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from einops import rearrange

from brainzoo.common.errors import BrainzooError, missing_extra
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.opening.arrays import from_arrays, read_npz_arrays
from brainzoo.sources.options import ReadOptions

CHANNELS = ("Fpz", "T7", "O1", "POz", "Oz", "Iz", "O2", "T8")
CODE_SECONDS = 2.1
PRESENTATIONS_PER_BLOCK = 20
_FILES = "thielen2021_sub-*.npz"

ORIGIN = Origin(
    name="thielen2021",
    description="EEG evoked by looking at one of 20 flashing codes. It is not imagined speech.",
    citation=(
        "Thielen, Marsman, Farquhar and Desain (2021). From full calibration to zero training for a "
        "code-modulated visual evoked potentials brain computer interface. J Neural Eng 18:056007. "
        "Data: doi 10.34973/9txv-z787."
    ),
    terms="BSD-3-Clause, as distributed in pyntbci 1.8.3.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """A trial is one repeat of a code. Groups are blocks, in which each code is presented once."""
    files = find_files(folder or _installed_folder(), _FILES)
    return Dataset.concatenate([_read_person(path, options) for path in files]), {
        "periods": {"task": (0, CODE_SECONDS)}
    }


def _installed_folder() -> Path:
    spec = find_spec("pyntbci")
    if spec is None or spec.origin is None or not any((Path(spec.origin).parent / "data").glob(_FILES)):
        raise missing_extra("thielen2021", "demo")
    return Path(spec.origin).parent / "data"


def _read_person(path: Path, options: ReadOptions) -> Dataset:
    arrays = read_npz_arrays(path)
    if not {"X", "y", "fs"} <= arrays.keys() or arrays["X"].ndim != 3:
        raise BrainzooError(f"{path} should hold X (presentation, channel, time), y and fs, as in pyntbci.")
    n_times = round(CODE_SECONDS * float(arrays["fs"]))
    repeats = arrays["X"].shape[-1] // n_times
    blocks = np.repeat(np.arange(len(arrays["y"])) // PRESENTATIONS_PER_BLOCK + 1, repeats)
    trials = {
        "X": rearrange(
            arrays["X"][..., : repeats * n_times],
            "presentation channel (repeat time) -> (presentation repeat) channel time",
            time=n_times,
        ),
        "y": np.repeat(arrays["y"], repeats),
        "sfreq": arrays["fs"],
        "tmin": 0,
        "channels": CHANNELS,
        "channel_type": "eeg",
        "unit": "V",
        "subject": path.stem.partition("sub-")[2].lstrip("0"),
        "run": blocks,
        "group": blocks,
    }
    return from_arrays(trials, path.name, options)
