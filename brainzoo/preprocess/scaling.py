"""Steps that bring trials to unit scale."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import LearningStep, Learnt, Step, register_step


class _ChannelScaler(LearningStep):
    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return replace(recording, signal=(recording.signal - learnt["centre"][:, None]) / learnt["scale"][:, None])


@register_step("zscore")
class ZScore(_ChannelScaler):
    """Per channel, subtract the training trials' mean and divide by their standard deviation."""

    def fit(self, trials: np.ndarray) -> Learnt:
        centre = trials.mean(axis=(0, 2), dtype=np.float64)
        return {"centre": centre, "scale": _standard_deviation(trials)}


@register_step("robust_scale")
class RobustScale(_ChannelScaler):
    """Per channel, subtract the training trials' median and divide by their interquartile range."""

    def fit(self, trials: np.ndarray) -> Learnt:
        low, centre, high = np.percentile(trials, [25, 50, 75], axis=(0, 2)).astype(np.float64)
        return {"centre": centre, "scale": np.where(high > low, high - low, _standard_deviation(trials))}


def _standard_deviation(trials: np.ndarray) -> np.ndarray:
    """Per channel; 1 for a flat one, so that it stays finite."""
    is_flat = trials.max(axis=(0, 2)) == trials.min(axis=(0, 2))
    return np.where(is_flat, 1.0, trials.std(axis=(0, 2), dtype=np.float64))


@register_step("whiten_trials")
class WhitenTrials(Step):
    """Centre each trial and decorrelate its channels by its own covariance (ZCA).

    It learns nothing, so it suits a person never seen before, and it tames an artefact within the trial that
    has it. It discards each channel's power: do not use it where power carries the signal.
    """

    needs_trials: ClassVar[bool] = True
    shrinkage: float = Field(0.02, gt=0, le=1)  # of the covariance towards its diagonal

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        trials = recording.signal - recording.signal.mean(axis=-1, keepdims=True, dtype=np.float64)
        covariance = trials @ trials.mT / recording.n_times
        covariance *= 1 - self.shrinkage * (1 - np.eye(len(recording.channels)))
        variances, axes = np.linalg.eigh(covariance)
        has_signal = variances > 1e-12 * variances[:, -1:]
        gains = has_signal / np.sqrt(np.where(has_signal, variances, 1))
        return replace(recording, signal=(axes * gains[:, None]) @ axes.mT @ trials)
