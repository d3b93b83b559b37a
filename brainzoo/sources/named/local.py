"""What the named datasets share."""

from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import natural_order
from brainzoo.common.paths import as_path
from brainzoo.data.channels import Channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.data.stretches import as_one_event
from brainzoo.sources.cleaning.repair import repair
from brainzoo.sources.options import ReadOptions

# The data with its files' own event names, and the reading options that the user's lie over.
Loaded = tuple[Dataset, dict[str, Any]]


def find_files(folder: str | Path, pattern: str) -> list[Path]:
    """The files under `folder` that match, of which there must be some."""
    root = as_path(folder)
    if not root.is_dir():
        raise BrainzooError(f"There is no folder {root}.")
    found = natural_order(str(path) for path in root.rglob(pattern) if not path.name.startswith("."))
    if not found:
        raise BrainzooError(f"There are no files named {pattern} in {root}.")
    return [Path(path) for path in found]


def lasting_event(signal: np.ndarray, channels: Channels, sfreq: float, path: Path, is_raw: bool = False) -> Recording:
    """A file's signal, as one event that lasts all of it."""
    return repair(as_one_event(Recording(signal, channels, sfreq, is_raw=is_raw, name=path.name)))


def windows_of(seconds: float, options: ReadOptions) -> dict[str, Any]:
    """The options that cut long events end to end, into trials of `seconds` or of the user's epoch."""
    return {
        "step": options.epoch[1] - options.epoch[0] if options.epoch else seconds,
        "periods": {"task": (0, seconds)},
    }
