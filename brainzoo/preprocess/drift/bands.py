"""Trials as covariances in a few bands. A change of hardware moves all bands alike, and the brain does not."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.fft import dct

from brainzoo.data.channels import SLOWEST_EEG

_TOP = 45.0  # Hz; above it lies the mains
_WIDTH = 1.55  # of a band, as the ratio of its edges
_MOST_BANDS, _FEWEST_WAVES = 6, 4
_MOST_MIXED = 130  # channels
_TAMED_FROM = 2.0  # times the median trial's power


@dataclass(frozen=True)
class Bands:
    """`edges` count the cosines of a trial, of which the first is its mean."""

    n_times: int
    edges: tuple[int, ...]
    is_slow: bool  # blood flow, whose cosines are far from independent

    @classmethod
    def of(cls, n_times: int, sfreq: float) -> "Bands":
        if n_times <= _FEWEST_WAVES:  # a scan or a table of features, whose mean is its signal
            return cls(n_times, (0, n_times), True)
        edges = [int(np.clip(round(2 * n_times * _TOP / sfreq), 1 + _FEWEST_WAVES, n_times))]
        while len(edges) < _MOST_BANDS:
            lower = min(round(edges[-1] / _WIDTH), edges[-1] - _FEWEST_WAVES)
            if lower <= _FEWEST_WAVES:
                break
            edges.append(lower)
        return cls(n_times, (1, *edges[::-1]), sfreq < SLOWEST_EEG)

    @property
    def samples(self) -> np.ndarray:
        """How many independent ones a trial has in each band."""
        return np.diff(self.edges).clip(max=3 if self.is_slow else self.n_times)

    def width(self, n_channels: int) -> int:
        """Of a band's covariances. Of very many channels, or of trials without a course, it keeps the variances."""
        return n_channels if n_channels <= _MOST_MIXED and self.edges[0] else 1

    def covariances(self, trials: np.ndarray) -> np.ndarray:
        """`(trial, band, channel, width)`."""
        waves = dct(trials.astype(np.float64), axis=-1, norm="ortho")
        parts = [waves[..., low:high] for low, high in pairwise(self.edges)]
        if self.width(trials.shape[1]) == 1:
            return np.stack([np.square(each).mean(axis=-1, keepdims=True) for each in parts], axis=1)
        return np.stack([each @ each.mT / each.shape[-1] for each in parts], axis=1)


def variances(covariances: np.ndarray) -> np.ndarray:
    return covariances[..., 0] if covariances.shape[-1] == 1 else np.diagonal(covariances, axis1=-2, axis2=-1)


def typical(covariances: np.ndarray) -> np.ndarray:
    """The mean over trials, in which an artefact counts no more than a lively trial."""
    powers = variances(covariances)
    relative = (powers / np.median(powers, axis=0).clip(min=1e-300)).mean(axis=-1)
    weights = 1 / (relative / (_TAMED_FROM * np.median(relative, axis=0).clip(min=1e-300))).clip(min=1)
    return np.einsum("tb,tbij->bij", weights / len(weights), covariances)
