"""Trials that hold the same samples, found from the signal alone, whatever offset or scale each was given."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from brainzoo.common.memory import blocks_of, new_array
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import first_equal, join_groups

_SNIPPET, _CHANNELS, _KEY_SIZE = 8, 4, 6
_LEAST_OVERLAP = 0.1  # of a trial
_SAME = 0.9999  # correlation


@dataclass(frozen=True)
class Overlaps:
    pairs: np.ndarray  # (pair, 2): the second row starts within the first
    shifts: np.ndarray  # samples; 0 for a copy

    @classmethod
    def of(cls, trials: Dataset, only_copies: bool = False) -> "Overlaps":
        """Each trial's first samples are looked for in every trial, and a hit is checked over the whole overlap."""
        signal = _some_channels(trials)
        n_times = signal.shape[-1]
        if n_times < _SNIPPET:
            originals = first_equal(trials.fingerprints())
            copies = np.flatnonzero(originals != np.arange(len(trials)))
            return cls(np.column_stack([originals[copies], copies]), np.zeros(len(copies), int))

        projection = np.random.default_rng(0).standard_normal((_CHANNELS * _SNIPPET, _KEY_SIZE))
        starts = scipy.spatial.KDTree(_standardised(signal[..., :_SNIPPET]).reshape(len(signal), -1) @ projection)
        n_shifts = 1 if only_copies else n_times - max(_SNIPPET, round(_LEAST_OVERLAP * n_times)) + 1
        found = []
        for row, trial in enumerate(signal):
            snippets = _standardised(sliding_window_view(trial, _SNIPPET, axis=-1)[:, :n_shifts])
            keys = snippets.transpose(1, 0, 2).reshape(n_shifts, -1) @ projection
            hits = starts.query(keys, k=2, distance_upper_bound=0.02)[1]
            for shift, place in np.argwhere(
                (hits < len(signal)) & (hits != row) & keys.any(axis=1, keepdims=True)
            ).tolist():
                other = hits[shift, place]
                if _are_same(trial[:, shift:], signal[other, :, : n_times - shift]):
                    found.append((row, other, shift))
        table = np.array(found, dtype=int).reshape(-1, 3)
        return cls(table[:, :2], table[:, 2])

    def leaking(self, trials: Dataset) -> np.ndarray:
        """The pairs in which one trial gives the other's label away."""
        return self.pairs[trials.labels[self.pairs[:, 0]] == trials.labels[self.pairs[:, 1]]]

    def regrouped(self, trials: Dataset) -> Dataset:
        """`trials`, with groups that keep every leaking pair together."""
        return trials.with_columns(group=join_groups(trials.groups, self.leaking(trials)))


def _some_channels(trials: Dataset) -> np.ndarray:
    """The same few good channels, by name, of every trial."""
    signal = new_array((len(trials), _CHANNELS, trials.used_recordings[0].n_times), np.float64)
    for rows, recording in trials.parts():
        good = sorted(np.flatnonzero(~recording.is_bad), key=lambda at: recording.channels[at].key)
        chosen = good[:: max(1, len(good) // _CHANNELS)][:_CHANNELS]
        for block in blocks_of(recording.signal):
            signal[rows[block], : len(chosen)] = np.nan_to_num(recording.signal[block][:, chosen])
    return signal


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=-1, keepdims=True)
    varies = np.ptp(values, axis=-1, keepdims=True) > 0
    return np.where(varies, centred / np.where(varies, np.linalg.norm(centred, axis=-1, keepdims=True), 1), 0)


def _are_same(first: np.ndarray, second: np.ndarray) -> bool:
    # Steps, not levels: two slow signals can follow each other closely by chance.
    first, second = _standardised(np.diff(first)), _standardised(np.diff(second))
    return bool(np.vdot(first, second) > _SAME * max(np.vdot(first, first), np.vdot(second, second)))
