"""Code-modulated visual evoked potentials: five people, twenty codes."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from einops import rearrange

from brainzoo.common.errors import BrainzooError, missing_extra
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.sources.arrays import from_arrays, read_npz_arrays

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


def load(folder: Path | None) -> Dataset:
    """A trial is one repeat of a code. Groups are blocks, in which each code is presented once."""
    files = sorted((folder or _installed_folder()).glob(_FILES))
    if not files and folder is None:
        raise missing_extra("thielen2021, which only pyntbci 1.8.3 carries,", "demo")
    if not files:
        raise BrainzooError(f"There are no files named {_FILES} in {folder}.")
    data = Dataset.concatenate([_read_person(path) for path in files])
    return replace(data, origin=ORIGIN, periods={"task": (0.0, CODE_SECONDS)})


def _installed_folder() -> Path:
    spec = find_spec("pyntbci")
    if spec is None or spec.origin is None:
        raise missing_extra("thielen2021", "demo")
    return Path(spec.origin).parent / "data"


def _read_person(path: Path) -> Dataset:
    arrays = read_npz_arrays(path)
    if not {"X", "y", "fs"} <= arrays.keys() or arrays["X"].ndim != 3:
        raise BrainzooError(f"{path} should hold X (presentation, channel, time), y and fs, as in pyntbci.")
    n_times = round(CODE_SECONDS * float(arrays["fs"]))
    repeats = arrays["X"].shape[-1] // n_times
    blocks = np.repeat(np.arange(len(arrays["y"])) // PRESENTATIONS_PER_BLOCK + 1, repeats)
    return from_arrays(
        X=rearrange(
            arrays["X"][..., : repeats * n_times],
            "presentation channel (repeat time) -> (presentation repeat) channel time",
            time=n_times,
        ),
        y=np.repeat(arrays["y"], repeats),
        sfreq=arrays["fs"],
        tmin=0,
        channels=CHANNELS,
        channel_type="eeg",
        unit="V",
        subject=path.stem.partition("sub-")[2].lstrip("0"),
        run=blocks,
        group=blocks,
    )
