"""Cleaning a window of EEG without looking outside it."""

import functools
from dataclasses import replace

import numpy as np
import scipy
from pydantic import PositiveFloat

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import SLOWEST_EEG, modality
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import Learnt, Step, register_step

_MAINS = (50, 60)
_USUAL_VOLTS = 1e-5
_MOST_VOLTS = 1e-3  # a signal without a unit that varies by more is taken to be in microvolts
_FLAT = 1e-9  # of a channel's largest value; what is left of a constant is rounding


@register_step("clean_window")
class CleanWindow(Step):
    """Remove each trial's offset, slope and mains hum, keep `low` to `high` Hz, and resample. The unit becomes 10 µV.

    It sees one trial at a time, so a trial's result does not depend on the recording around it.
    """

    low: PositiveFloat = 0.5
    high: PositiveFloat = 44
    sfreq: PositiveFloat = 96

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        if "fnirs" in modality(recording.channels) or recording.sfreq < SLOWEST_EEG:
            raise BrainzooError(
                f"This model is for EEG, but {recording.name or 'the data'} is fNIRS or has a rate below "
                f"{SLOWEST_EEG} Hz. For fNIRS, use haemo.general_fnirs_2 or pair_encoder.tufts_fnirs2mw."
            )
        signal = recording.signal.astype(np.float64)
        sizes = np.abs(signal).max(axis=-1, keepdims=True)
        nuisances = _nuisances(recording.n_times, recording.sfreq)
        signal -= signal @ nuisances @ nuisances.T
        n_times = max(1, round(recording.n_times * self.sfreq / recording.sfreq))
        # Cosines continue a window by its mirror image, so its ends do not ring as they would with a Fourier series.
        cosines = scipy.fft.dct(signal, norm="forward")[..., :n_times]
        hertz = np.arange(cosines.shape[-1]) * recording.sfreq / recording.n_times / 2
        cosines *= (hertz / self.low - 0.5).clip(0, 1) * ((self.high - hertz) / 4 + 0.5).clip(0, 1)
        signal = scipy.fft.idct(cosines, n=n_times, norm="forward")

        spreads = signal.std(axis=-1, keepdims=True)
        is_live = (spreads > _FLAT * sizes) & ~recording.is_bad[:, None]
        is_volts = all(channel.unit == "V" for channel in recording.channels)
        in_volts = is_volts | (np.quantile(spreads, 0.75, axis=-2, keepdims=True) < _MOST_VOLTS)
        signal *= is_live * np.where(in_volts, 1, 1e-6) / _USUAL_VOLTS
        channels = tuple(replace(channel, unit=None) for channel in recording.channels)
        return replace(recording, samples=signal.astype(np.float32), channels=channels, sfreq=self.sfreq)


@functools.lru_cache(maxsize=8)
def _nuisances(n_times: int, sfreq: float) -> np.ndarray:
    """`(time, nuisance)`, orthonormal. Mains drifts a little from its frequency, which a ramp on each wave takes up."""
    ramp, phase = np.linspace(-1, 1, n_times), 2 * np.pi * np.arange(n_times) / sfreq
    waves = [wave(hertz * phase) for hertz in _MAINS if hertz < sfreq / 2 for wave in (np.sin, np.cos)]
    shapes = np.column_stack([each * gain for each in (np.ones(n_times), *waves) for gain in (1, ramp)])
    return np.linalg.qr(shapes)[0]
