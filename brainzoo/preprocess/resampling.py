"""Changing the sampling rate."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Annotated

from pydantic import PositiveFloat

from brainzoo.common.errors import BrainzooError
from brainzoo.common.settings import added
from brainzoo.data.recording import Recording
from brainzoo.preprocess.kernels import change_rate
from brainzoo.preprocess.step import Learnt, Step, register_step

MAX_UPSAMPLING = 100


@register_step("resample")
class Resample(Step):
    """Polyphase resampling, with its anti-aliasing filter."""

    sfreq: PositiveFloat
    at_most: Annotated[bool, added(False)] = False  # a slower signal stays as it is
    per_trial: Annotated[bool, added(False)] = False  # after cutting, where it cannot look past a trial's end

    def needs_trials(self) -> bool:
        return self.per_trial

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return recording if self.at_most and recording.sfreq < self.sfreq else resample(recording, self.sfreq)


def same_rate(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-4)


def resample(recording: Recording, sfreq: float) -> Recording:
    if same_rate(recording.sfreq, sfreq):
        return recording
    ratio = Fraction(sfreq / recording.sfreq).limit_denominator(10_000)
    if not 0 < ratio <= MAX_UPSAMPLING or recording.n_times < 2:
        raise BrainzooError(
            f"{recording.n_times} samples at {recording.sfreq:g} Hz cannot stand in for {sfreq:g} Hz. "
            "Check the sampling rate."
        )
    # The filter's phases differ slightly in gain, which would turn a large offset into a ripple.
    offset = recording.signal.mean(axis=-1, keepdims=True)
    signal = change_rate(recording.signal - offset, ratio.numerator, ratio.denominator)
    return replace(recording, samples=signal + offset, sfreq=recording.sfreq * ratio.numerator / ratio.denominator)
