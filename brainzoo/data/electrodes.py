"""Where EEG electrodes lie, by their names in the 10-5 system."""

import functools
import warnings
from collections.abc import Sequence

import numpy as np

from brainzoo.data.spellings import electrode_of

_CENTRE = np.array([0.0, -0.017, 0.0])  # of the sphere that fits the standard head, in metres


@functools.cache
def standard_positions() -> dict[str, np.ndarray]:
    """In metres, by name in lower case. x points to the right ear, y to the nose and z up."""
    import mne

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        kinds = mne.channels.get_builtin_montages()
        montage = mne.channels.make_standard_montage("colin27_1005" if "colin27_1005" in kinds else "standard_1005")
    return {name.casefold(): position for name, position in montage.get_positions()["ch_pos"].items()}


def position_of(name: str) -> np.ndarray | None:
    """It also knows the spellings of files, such as 'Fc5.' and 'EEG C3-REF'."""
    electrode = electrode_of(name)
    return standard_positions().get(electrode.site if electrode and not electrode.is_bipolar else name.casefold())


def directions_of(names: Sequence[str]) -> np.ndarray:
    """`(channel, 3)`: unit vectors from the centre of the head, and zeros for an unknown name.

    Where no more than half are known, none counts: among A1 to D32, 'C3' is not over the motor cortex.
    """
    positions = [position_of(name) for name in names]
    directions = np.array([np.zeros(3) if each is None else each - _CENTRE for each in positions])
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    return directions / lengths.clip(min=1e-9) * (np.count_nonzero(lengths) > len(names) / 2)
