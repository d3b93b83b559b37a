"""From whatever a user calls their data to a Dataset."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from brainzoo.common.errors import BrainzooError, listing, unknown
from brainzoo.data.dataset import Dataset
from brainzoo.sources import thielen2021
from brainzoo.sources.arrays import from_arrays, read_npz

NAMED: dict[str, Callable[[Path | None], Dataset]] = {"thielen2021": thielen2021.load}
READERS: dict[str, Callable[[Path], Dataset]] = {".npz": read_npz}


def load_dataset(source: Any, y: Any = None, *, epoch: Sequence[float] | None = None, **details: Any) -> Dataset:
    """Load a named dataset, `name:folder`, a file, MNE Epochs or Raw, an array, or a list of these.

    An array is `(trial, channel, time)`; `y` holds its labels, and `details` its `sfreq`, `channels`,
    `subject`, `group` and the other keys of an `.npz` file. `epoch` is `(start, stop)` in seconds.
    """
    data = _load(source, details if y is None else {"y": y, **details})
    return data if epoch is None else data.epoch(*epoch)


def _load(source: Any, details: dict[str, Any]) -> Dataset:
    if isinstance(source, Mapping):
        return from_arrays(**{**source, **details})
    if _is_mne(source):
        from brainzoo.sources.mne_objects import from_mne

        return from_mne(source, **{"label" if key == "y" else key: value for key, value in details.items()})
    if isinstance(source, list | tuple) and source and _is_whole(source[0]):
        return Dataset.concatenate([_load(part, details) for part in source])
    if not _is_whole(source):
        return from_arrays(X=source, **details)
    if details:
        raise BrainzooError(f"{listing(details)} can only be given with arrays or MNE objects.")
    return source if isinstance(source, Dataset) else _load_by_name(os.fspath(source))


def _is_mne(source: Any) -> bool:
    # Asked without importing MNE, which is slow to load.
    return any(kind.__module__.startswith("mne.") for kind in type(source).__mro__)


def _is_whole(source: Any) -> bool:
    """Whether `source` describes itself, as a bare array does not."""
    return isinstance(source, Dataset | Mapping | str | os.PathLike) or _is_mne(source)


def _load_by_name(source: str) -> Dataset:
    name, _, folder = source.partition(":")
    if name in NAMED:
        return NAMED[name](Path(folder).expanduser() if folder else None)
    path = Path(source).expanduser()
    if not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise BrainzooError(f"There is no file or folder {path}.")
        raise unknown("dataset or file", name, NAMED)
    if path.is_dir() or path.suffix.lower() not in READERS:
        raise BrainzooError(f"Cannot read {path}. The readable kinds of file are: {listing(READERS)}.")
    return READERS[path.suffix.lower()](path)
