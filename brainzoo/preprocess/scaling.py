"""Steps that bring trials to unit scale."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from brainzoo.common.memory import blocks_of, new_array
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import LearningStep, Learnt, Step, register_step


def _unitless(recording: Recording, scaled: np.ndarray) -> Recording:
    channels = tuple(replace(channel, unit=None) if channel.unit else channel for channel in recording.channels)
    return replace(recording, samples=scaled.astype(np.float32, copy=False), channels=channels)


def _known_values(signal: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
    """All of those channels' values but NaN, in a new array."""
    values, count = new_array([len(signal) * is_wanted.sum() * signal.shape[2]], np.float64), 0
    for block in blocks_of(signal):
        some = signal[block][:, is_wanted].ravel()
        some = some[~is_nan] if (is_nan := np.isnan(some)).any() else some
        values[count : count + len(some)] = some
        count += len(some)
    return values[:count]


def _spread_in_place(values: np.ndarray) -> float:
    values -= values.mean()
    return np.sqrt(np.square(values, out=values).mean())


class _ChannelScaler(LearningStep):
    by: Literal["channel", "type"] = "channel"  # "type" shares one scaler among, say, all HbO channels

    def fit(self, trials: Recording) -> Learnt:
        keys = np.array([channel.key if self.by == "channel" else channel.type for channel in trials.channels])
        centre, scale = np.zeros(len(keys)), np.ones(len(keys))
        for key in np.unique(keys):
            if len(values := _known_values(trials.signal, keys == key)):
                # A flat channel keeps the scale 1, so that it stays finite.
                is_flat = values.min() == values.max()
                centre[keys == key], scale[keys == key] = (values[0], 1) if is_flat else self.measure(values)
        return {"centre": centre, "scale": scale}

    def measure(self, values: np.ndarray) -> tuple[float, float]:
        """The centre and the scale. It overwrites `values`, which may be too many to copy."""
        raise NotImplementedError

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        centred = recording.signal - learnt["centre"][:, None]
        return _unitless(
            recording, np.divide(centred, learnt["scale"][:, None], out=np.empty(centred.shape, np.float32))
        )


@register_step("zscore")
class ZScore(_ChannelScaler):
    """Subtract the training trials' mean and divide by their standard deviation."""

    def measure(self, values: np.ndarray) -> tuple[float, float]:
        return values.mean(), _spread_in_place(values)


@register_step("robust_scale")
class RobustScale(_ChannelScaler):
    """Subtract the training trials' median and divide by their interquartile range."""

    def measure(self, values: np.ndarray) -> tuple[float, float]:
        values.sort()  # several times as fast as the selection that `np.percentile` makes, and to the same digits
        places = np.array([0.25, 0.5, 0.75]) * (len(values) - 1)
        below, above, share = values[np.floor(places).astype(int)], values[np.ceil(places).astype(int)], places % 1
        gap = above - below
        low, centre, high = np.where(share < 0.5, below + gap * share, above - gap * (1 - share))
        return centre, high - low or _spread_in_place(values)


def _covariances(trials: np.ndarray) -> np.ndarray:
    signal = np.nan_to_num(trials).astype(np.float64)
    signal -= signal.mean(axis=-1, keepdims=True)
    return signal @ signal.mT / signal.shape[-1]


@register_step("recentre")
class Recentre(LearningStep):
    """Whiten each person by the mean covariance of their training trials, so that people's covariances compare.

    Somebody new gets the training people's pooled mean, until `finetune` fits their own.
    """

    per_subject: bool = True
    mean: Literal["euclid", "riemann"] = "euclid"
    shrinkage: float = Field(1e-3, gt=0, le=1)  # of each covariance towards its mean variance

    def fit(self, trials: Recording) -> Learnt:
        covariances = trials.changed(_covariances)
        level = np.trace(covariances.mean(axis=0)) / len(trials.channels) or 1.0
        covariances = (1 - self.shrinkage) * covariances / level + self.shrinkage * np.eye(len(trials.channels))
        if self.mean == "riemann":
            from pyriemann.tangentspace import TangentSpace

            centre = TangentSpace().fit(covariances).reference_
        else:
            centre = covariances.mean(axis=0)
        variances, axes = np.linalg.eigh(level * centre)
        return {"whitener": axes / np.sqrt(variances) @ axes.T}

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return _unitless(recording, learnt["whitener"] @ np.where(recording.is_bad[:, None], 0, recording.signal))


@register_step("whiten_trials")
class WhitenTrials(Step):
    """Centre each trial and decorrelate its channels by its own covariance (ZCA).

    It learns nothing, so it suits a person never seen before, and it tames an artefact within the trial that
    has it. It discards each channel's power: do not use it where power carries the signal.
    """

    shrinkage: float = Field(0.02, gt=0, le=1)  # of the covariance towards its diagonal

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        trials = recording.signal - recording.signal.mean(axis=-1, keepdims=True, dtype=np.float64)
        covariance = trials @ trials.mT / recording.n_times
        covariance *= 1 - self.shrinkage * (1 - np.eye(len(recording.channels)))
        variances, axes = np.linalg.eigh(covariance)
        has_signal = variances > 1e-12 * variances[:, -1:]
        gains = has_signal / np.sqrt(np.where(has_signal, variances, 1))
        return _unitless(recording, (axes * gains[:, None]) @ axes.mT @ trials)
