"""What the fMRI datasets with sentences share: an `fmri.npz` beside a table, and trials made of scans."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.data.dataset import Dataset
from brainzoo.sources.named.local import find_files
from brainzoo.sources.opening.arrays import from_arrays, read_npz_arrays
from brainzoo.sources.opening.sheets import Sheet, read_sheet
from brainzoo.sources.options import ReadOptions

SCANS_FILE = "fmri.npz"


def read_pair(
    folder: str, keys: Collection[str], table: str, headers: Sequence[str]
) -> tuple[Path, dict[str, np.ndarray], Sheet]:
    """The scans' file, its arrays, and the table beside it, in which no cell under `headers` is empty."""
    path, *others = find_files(folder, SCANS_FILE)
    if others:
        raise BrainzooError(f"{folder} holds several datasets: {listing([path, *others])}. Name one's own folder.")
    arrays = read_npz_arrays(path)
    if not set(keys) <= arrays.keys():
        raise BrainzooError(f"{path} should hold {listing(keys)}, but it holds {listing(arrays)}.")
    sheet = read_sheet(find_files(path.parent, table)[0], headers)
    for header in headers:
        if (is_empty := sheet.text(sheet.require([header])) == "").any():
            raise BrainzooError(f"{sheet.name}, line {sheet.cells.index[is_empty][0]}: '{header}' is empty.")
    return path, arrays, sheet


def as_trials(patterns: np.ndarray, feature: str, path: Path, options: ReadOptions, **columns: Any) -> Dataset:
    """`patterns` is `(trial, feature)`, for trials of one sample, or `(trial, feature, step)`. The rate is nominal."""
    channels = [f"{feature} {number}" for number in range(1, patterns.shape[1] + 1)]
    trials = {"X": np.atleast_3d(patterns), "sfreq": 1, "tmin": 0, "channels": channels, "channel_type": "fmri"}
    return from_arrays({**trials, **columns}, path.name, options)
