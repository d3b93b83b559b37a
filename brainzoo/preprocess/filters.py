"""Filters over time."""

import functools
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import scipy
from pydantic import Field, PositiveFloat, model_validator

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.limits import check_values
from brainzoo.data.recording import Recording
from brainzoo.preprocess.kernels import band_taps, butterworth, run_sections
from brainzoo.preprocess.step import FollowingStep, Learnt, Step, register_step

_VALUES_PER_BLOCK = 1 << 18
_CYCLES_PER_TRIAL, _SHORTEST_TRIAL = 0.32, 8


@register_step("detrend")
class Detrend(Step):
    """Subtract each channel's least-squares line."""

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        ramp = np.linspace(-1, 1, recording.n_times)
        centred = recording.signal - recording.signal.mean(axis=-1, keepdims=True, dtype=np.float64)
        centred -= (centred @ ramp / (ramp @ ramp))[..., None] * ramp
        return replace(recording, samples=centred)


@register_step("bandpass")
class Bandpass(FollowingStep):
    """Keep `low` to `high` Hz. Without one of them it is a low-pass or a high-pass.

    It has zero phase, unless it is `causal`: then no output depends on a later sample, as live decoding needs.
    """

    low: PositiveFloat | None = None
    high: PositiveFloat | None = None
    method: Literal["fir", "butterworth"] | None = None  # FIR, or Butterworth where causal
    causal: bool = False
    order: int = Field(4, ge=1, le=16)  # Butterworth
    low_transition: PositiveFloat | None = None  # FIR, in Hz; MNE's choice if not given
    high_transition: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.low is None and self.high is None) or (self.low or 0) >= (self.high or np.inf):
            raise BrainzooError("Give 'low', 'high', or both with 'low' below 'high'.")
        if self.causal and self.method == "fir":
            raise BrainzooError("A causal FIR filter would lag by half its length. Use method: butterworth.")
        if self.low and self.low_transition and self.low_transition > self.low:
            raise BrainzooError("'low_transition' cannot be wider than 'low'.")
        return self

    def follow(self, recording: Recording, state: dict[str, Any]) -> Recording:
        sfreq, high = recording.sfreq, self.high
        if self.low and self.low >= sfreq / 2:
            raise BrainzooError(f"A signal at {sfreq:g} Hz holds nothing above {self.low:g} Hz to band-pass.")
        if high and high >= sfreq / 2:
            notify(f"A signal at {sfreq:g} Hz holds nothing above {high:g} Hz, so it was not low-passed.")
            high = None
        if self.low is None and high is None:
            return recording

        signal = recording.signal.astype(np.float64, copy=False)
        if self.causal:
            filtered = run_sections(
                _butterworth(self.order, self.low, high, sfreq), signal, state.setdefault("past", [])
            )
        elif self.method == "butterworth":
            from mne.filter import filter_data

            design = {"order": self.order, "ftype": "butter", "output": "sos"}
            filtered = filter_data(signal, sfreq, self.low, high, method="iir", iir_params=design, verbose="error")
        else:
            high_transition = min(self.high_transition, sfreq / 2 - high) if self.high_transition and high else None
            filtered = _convolve(signal, _fir(sfreq, self.low, high, self.low_transition, high_transition))
        return replace(recording, samples=filtered)


@register_step("remove_drift")
class RemoveDrift(Step):
    """A causal high-pass for fNIRS that suits the length of the trials: 0.04 Hz for up to 8 s, and 0.01 Hz for 32 s.

    It is of the first order, since ringing would carry each response into the next trial.
    """

    seconds: PositiveFloat | None = None  # in place of the trials' length, where they are windows of a longer task

    def for_trials(self, seconds: float) -> "RemoveDrift":
        return self if self.seconds else self.model_copy(update={"seconds": seconds})

    def is_causal(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return self.follow(recording, {})

    def follow(self, chunk: Recording, state: dict[str, Any]) -> Recording:
        low = _CYCLES_PER_TRIAL / max(self.seconds or 0, _SHORTEST_TRIAL)
        return Bandpass(low=low, order=1, causal=True).follow(chunk, state)


@register_step("notch")
class Notch(FollowingStep):
    """Remove the mains hum."""

    frequency: PositiveFloat = 50
    quality: PositiveFloat = 30  # the frequency over the width of the notch
    causal: bool = False

    def follow(self, recording: Recording, state: dict[str, Any]) -> Recording:
        if self.frequency >= recording.sfreq / 2:
            return recording
        sections = scipy.signal.tf2sos(*scipy.signal.iirnotch(self.frequency, self.quality, recording.sfreq))
        if self.causal:
            return replace(recording, samples=run_sections(sections, recording.signal, state.setdefault("past", [])))
        padding = min(recording.n_times - 1, round(recording.sfreq))
        return replace(recording, samples=scipy.signal.sosfiltfilt(sections, recording.signal, padlen=padding))


_butterworth = functools.cache(butterworth)


@functools.cache
def _fir(
    sfreq: float, low: float | None, high: float | None, low_transition: float | None, high_transition: float | None
) -> np.ndarray:
    check_values([int(100 * sfreq / min(filter(None, (low, high, low_transition, high_transition))))], "The filter")
    return band_taps(sfreq, low, high, low_transition, high_transition)


def _convolve(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """What MNE's zero-phase FIR filtering gives, with its point reflection at the ends, in fewer and shorter FFTs."""
    n_times, delay = signal.shape[-1], len(taps) // 2
    mirrored = min(delay, n_times - 1)
    # Wrapping around spoils only outputs that are thrown away.
    n_fft = scipy.fft.next_fast_len(max(n_times + mirrored + delay, len(taps)), real=True)
    response = scipy.fft.rfft(taps, n_fft)
    rows = signal.reshape(-1, n_times)
    filtered = np.empty_like(rows)
    size = max(1, _VALUES_PER_BLOCK // n_fft)
    for start in range(0, len(rows), size):
        padded = np.pad(rows[start : start + size], ((0, 0), (mirrored, mirrored)), "reflect", reflect_type="odd")
        whole = scipy.fft.irfft(scipy.fft.rfft(padded, n_fft) * response, n_fft)
        filtered[start : start + size] = whole[:, mirrored + delay : mirrored + delay + n_times]
    return filtered.reshape(signal.shape)
