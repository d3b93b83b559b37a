"""Datasets from MNE's Epochs and Raw."""

from typing import Any

import mne
import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.data.channels import Channel, Channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.data.table import COLUMNS

_UNITS = {"eeg": "V", "hbo": "M", "hbr": "M"}


def from_mne(source: Any, **columns: Any) -> Dataset:
    """Good brain channels only. `columns` add to the table, over what Epochs' metadata holds."""
    if isinstance(source, mne.BaseEpochs):
        return _from_epochs(source, columns)
    if isinstance(source, mne.io.BaseRaw):
        return _from_raw(source, columns)
    raise BrainzooError(f"Cannot read an MNE {type(source).__name__}. Pass Epochs or Raw.")


def _from_epochs(epochs: Any, columns: dict[str, Any]) -> Dataset:
    picks, channels = _brain_channels(epochs.info)
    # Reading can drop bad epochs, so events and metadata are taken afterwards, from the same copy.
    epochs = epochs if epochs.preload else epochs.copy()
    signal = epochs.get_data(picks, verbose="error")
    if not len(signal):
        raise BrainzooError("These Epochs are empty: every epoch was dropped.")
    event_names = {code: name for name, code in epochs.event_id.items()}
    found = {"label": [event_names.get(code, code) for code in epochs.events[:, 2]]}
    if epochs.metadata is not None:
        found |= {name: epochs.metadata[name].to_numpy() for name in COLUMNS if name in epochs.metadata}
    recording = Recording(signal, channels, float(epochs.info["sfreq"]), tmin=float(epochs.tmin))
    return Dataset.from_recording(recording, **found | columns)


def _from_raw(raw: Any, columns: dict[str, Any]) -> Dataset:
    picks, channels = _brain_channels(raw.info)
    labels = np.array(list(raw.annotations.description), dtype=str)
    is_event = np.array([not label.lower().startswith(("bad", "edge")) for label in labels], dtype=bool)
    onsets = raw.annotations.onset[is_event] - raw.first_time
    recording = Recording(raw.get_data(picks), channels, float(raw.info["sfreq"]), onsets=onsets)
    return Dataset.from_recording(recording, **{"label": labels[is_event]} | columns)


def _brain_channels(info: Any) -> tuple[list[int], Channels]:
    # A trigger channel holds the label itself, so it must never reach a model.
    picks = mne.pick_types(info, meg=True, eeg=True, fnirs=True, ecog=True, seeg=True, csd=True).tolist()
    if not picks:
        raise BrainzooError(
            f"There is no good EEG or fNIRS channel: the types are {listing(info.get_channel_types(unique=True))}. "
            "Set them with set_channel_types()."
        )
    if left_out := [name for at, name in enumerate(info.ch_names) if at not in picks]:
        notify(f"Left out channels that are marked bad or are not brain signals: {listing(left_out)}.")
    return picks, tuple(_channel(info, at) for at in picks)


def _channel(info: Any, at: int) -> Channel:
    kind = mne.channel_type(info, at)
    x, y, z = (float(value) for value in info["chs"][at]["loc"][:3])
    is_placed = np.isfinite([x, y, z]).all() and any([x, y, z])
    return Channel(info.ch_names[at], kind, _UNITS.get(kind), (x, y, z) if is_placed else None)
