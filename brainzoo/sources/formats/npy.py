"""NumPy's `.npy`: one trial, several, or a continuous signal. It holds no rate, and no names or labels."""

from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.channels import placeholder_names
from brainzoo.data.dataset import Dataset
from brainzoo.sources.cleaning.channel_names import describe
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.opening.arrays import from_arrays, read_array
from brainzoo.sources.options import ReadOptions

_LONGEST_TRIAL = 60  # seconds; a longer array is a recording


def read(path: Path, options: ReadOptions) -> Reading | Dataset:
    with path.open("rb") as file:
        values = read_array(file, str(path), path.stat().st_size)
    if options.sfreq is None:
        raise BrainzooError("a .npy file does not say its rate. Give it with --read sfreq=HZ.")
    if values.dtype.kind not in "fiu" or not values.size or not 0 < values.ndim <= 3:
        raise BrainzooError(
            f"it must hold real numbers as (channel, time) or (trial, channel, time), but it holds {values.dtype} in "
            f"the shape {values.shape}."
        )
    axes = options.axes or _axes_of(values.shape)
    if len(axes) != values.ndim:
        raise BrainzooError(f"'axes' names {len(axes)}, but its shape is {values.shape}.")
    if "trial" in axes:
        return from_arrays({"X": values}, path.name, options.model_copy(update={"axes": axes}))
    signal = np.atleast_2d(values.T if axes[0] == "time" else values)
    is_continuous = options.step or options.whole or options.events_table
    if not is_continuous and signal.shape[1] <= _LONGEST_TRIAL * options.sfreq:
        return from_arrays({"X": signal[None]}, path.name, options.model_copy(update={"axes": None}))
    channels = tuple(map(describe, placeholder_names(len(signal))))
    return Reading(signal.astype(np.float64), channels, options.sfreq, Events.of())


def _axes_of(shape: tuple[int, ...]) -> tuple[str, ...]:
    if len(shape) == 2 and shape[0] > shape[1]:
        notify("The arrays have more rows than columns, so their rows are taken as time. 'axes' says otherwise.")
        return "time", "channel"
    return ("trial", "channel", "time")[-len(shape) :]
