"""Blink removal by independent component analysis."""

import warnings
from dataclasses import replace

import numpy as np
import scipy
from einops import rearrange
from pydantic import Field

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.recording import Recording
from brainzoo.preprocess.channel_steps import ChannelNames, find_channels
from brainzoo.preprocess.step import LearningStep, Learnt, register_step

_NEAREST_THE_EYES = (("fp1", "fp2", "fpz"), ("af7", "af8", "af3", "af4", "afz"), ("f7", "f8", "f3", "f4", "fz"))
_MAX_SAMPLES = 50_000
_MAX_COMPONENTS = 20
_MIN_KURTOSIS = 1.5  # blinks are rare and large, where rhythms and noise have 0 or less


@register_step("remove_blinks")
class RemoveBlinks(LearningStep):
    """Project out the spiky component that follows the frontal channels most closely, if there is one."""

    per_subject: bool = True
    channels: ChannelNames | None = None  # those nearest the eyes; found by their 10-20 names if not given
    min_correlation: float = Field(0.5, gt=0, lt=1)

    def fit(self, trials: Recording) -> Learnt:
        from sklearn.decomposition import FastICA
        from sklearn.exceptions import ConvergenceWarning

        centred = np.nan_to_num(trials.signal - trials.signal.mean(axis=-1, keepdims=True, dtype=np.float64))
        samples = rearrange(centred, "trial channel time -> (trial time) channel")
        samples = samples[:: -(-len(samples) // _MAX_SAMPLES)] / (samples.std() or 1)
        frontal = samples[:, self._frontal(trials)].mean(axis=1)
        projection = np.eye(len(trials.channels))
        rank = np.linalg.matrix_rank(samples.T @ samples, rtol=1e-9)
        if rank < 2 or not frontal.any():
            raise BrainzooError(f"The step {self.name} needs two good channels or more, one of them frontal.")

        ica = FastICA(min(rank, _MAX_COMPONENTS), random_state=0)
        with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
            # Gaussian components never settle, but a blink is far from Gaussian and is found early.
            warnings.simplefilter("ignore", ConvergenceWarning)
            sources = ica.fit_transform(samples)
        likeness = np.abs(np.corrcoef(frontal, sources.T)[0, 1:]) * (scipy.stats.kurtosis(sources) > _MIN_KURTOSIS)
        blink = likeness.argmax()
        if likeness[blink] < self.min_correlation:
            notify("No independent component looks like blinks, so none was removed.")
            return {"projection": projection}
        return {"projection": projection - np.outer(ica.mixing_[:, blink], ica.components_[blink])}

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return replace(recording, samples=learnt["projection"] @ recording.signal)

    def _frontal(self, trials: Recording) -> list[int]:
        if self.channels:
            return find_channels(trials, self.channels, self.name)
        for row in _NEAREST_THE_EYES:
            if found := [at for at, channel in enumerate(trials.channels) if channel.key in row]:
                return found
        raise BrainzooError(
            f"The step {self.name} finds no frontal channel. Name those nearest the eyes in 'channels'."
        )
