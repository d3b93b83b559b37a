"""Features of any recordings from an encoder that takes each window by itself, a few windows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from brainzoo.common import memory
from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.progress import progress_bar
from brainzoo.data.channels import modality
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.preprocess.cutting import require_events
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.labelling.trials import into_windows, recordings_as_events

_USUAL_SECONDS, _USUAL_FNIRS_SECONDS = 4.0, 30.0
_CHANNEL_SECONDS = 1024  # in one block, which then stays within the processor's cache

# From some windows that have been through the recipe, to an array with a row for each.
Describe = Callable[[Recording], np.ndarray]


def with_windows(data: Dataset) -> Dataset:
    """`data` if it says what its trials are, and otherwise its recordings in windows from end to end."""
    has_trials = len(data) and data.span and not data.are_whole_files
    if has_trials or not all(each.is_continuous for each in data.used_recordings):
        return data
    if not data.are_whole_files:
        if len(data):
            notify("The events have no duration, so whole recordings are encoded. For a row per event, give --epoch.")
        data = recordings_as_events(data)
    usual = _USUAL_FNIRS_SECONDS if modality(data.used_recordings[0].channels) == "fnirs" else _USUAL_SECONDS
    start, stop = data.window or (0.0, min(usual, float(data.durations.max())))
    if short := [each.name for each in data.used_recordings if (each.n_times + 0.5) / each.sfreq < stop]:
        notify(f"These recordings are shorter than a window of {stop - start:g} s, and give no row: {listing(short)}.")
    return into_windows(data.epoch(start, stop))


def describe_windows(data: Dataset, recipe: Recipe, describe: Describe) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the rows that give a window, and what `describe` makes of each. Caps and rates may differ."""
    require_events(data)
    values, is_done, span = None, np.zeros(len(data), bool), data.span
    with progress_bar("encoding", len(data.used_recordings)) as advance:
        for rows, recording in data.rows_by_recording():
            for places, windows in _blocks(recording, data.item_of_row[rows], span, recipe):
                own = describe(recipe.on_windows(windows))
                values = memory.new_array((len(data), *own.shape[1:]), np.float32) if values is None else values
                if own.shape[1:] != values.shape[1:]:
                    raise BrainzooError(
                        "These recordings differ in their channels. Encode them one by one, or without per_channel."
                    )
                values[rows[places]], is_done[rows[places]] = own, True
            advance("")
    if values is None:
        raise BrainzooError("Every event is too near an end of its recording for a whole trial. Shorten --epoch.")
    if is_done.all():
        return np.arange(len(data)), values
    notify(f"Dropped {np.count_nonzero(~is_done)} of {len(data)} events: too near an end of their recording.")
    return np.flatnonzero(is_done), values[is_done]


def _blocks(
    recording: Recording, items: np.ndarray, span: tuple[float, float] | None, recipe: Recipe
) -> Iterator[tuple[np.ndarray, Recording]]:
    """Some cut windows at a time, with their places among `items`."""
    if span is None and recording.is_continuous:
        raise BrainzooError("Some of these recordings are continuous. Say where their trials lie with --epoch.")
    start, seconds = (span[0], span[1] - span[0]) if span else (None, recording.n_times / recording.sfreq)
    recording = recipe.before_cutting(recording.viewed(), seconds)
    if span and not recording.is_continuous and recording.tmin is None:
        recording = replace(recording, tmin=0.0)
    size = max(1, int(_CHANNEL_SECONDS / len(recording.channels) / seconds))
    for first in range(0, len(items), size):
        windows, fits = recording.take(items[first : first + size]).cut(start, max(1, round(seconds * recording.sfreq)))
        if fits.any():
            yield first + np.flatnonzero(fits), windows
