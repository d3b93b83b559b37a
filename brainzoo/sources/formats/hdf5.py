"""HDF5: safe access to its datasets, and files of trials."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.limits import check_values
from brainzoo.common.names import as_name
from brainzoo.data.dataset import Dataset
from brainzoo.sources.opening.arrays import KEYS, from_file
from brainzoo.sources.options import ReadOptions

_ALIASES = {
    "X": ("x", "data", "trials", "epochs"),
    "y": ("label", "labels"),
    "sfreq": ("fs", "srate", "sampling_rate"),
    "channels": ("ch_names", "channel_names"),
}


def array(group: Any, key: str) -> np.ndarray | None:
    """The dataset `key`, if there is one. Its claimed size is checked before it is read."""
    stored = group.get(key)
    if not isinstance(stored, h5py.Dataset) or stored.shape is None:
        return None
    if stored.size > 1:
        what = f"'{stored.name}'"
        if stored.external or stored.is_virtual:
            raise BrainzooError(f"{what} is stored in other files, which are not read.")
        check_values(
            (*stored.shape, *[stored.dtype.itemsize // 8] * (stored.dtype.itemsize > 16)),
            what,
            stored.id.get_storage_size(),
        )
    return np.asarray(stored[()])


def text(group: Any, key: str) -> str:
    """A string, which some writers store as an array of one."""
    values = array(group, key)
    return as_name(values.flat[0]) if values is not None and values.size else ""


def number(group: Any, key: str) -> str:
    """`text` for what is nearly always one number. A full cap has thousands, too many for h5py's high level."""
    try:
        stored = h5py.h5d.open(group.id, key.encode())
    except (KeyError, ValueError):
        return ""
    if stored.shape not in ((), (1,)) or stored.dtype.kind not in "iuf":
        return text(group, key)
    value = np.empty(stored.shape, stored.dtype)
    stored.read(h5py.h5s.ALL, h5py.h5s.ALL, value)
    return as_name(value.flat[0])


def read_trials(path: Path, options: ReadOptions) -> Dataset:
    """The keys of an `.npz`, as datasets or attributes at the top of the file."""
    with h5py.File(path) as file:
        spellings = {alias.casefold(): key for key in KEYS for alias in (key, *_ALIASES.get(key, ()))}
        arrays = {
            spellings[name.casefold()]: value for name, value in file.attrs.items() if name.casefold() in spellings
        }
        for name in file:
            arrays[spellings.get(name.casefold(), name)] = array(file, name) if name.casefold() in spellings else None
    return from_file(arrays, path, options)
