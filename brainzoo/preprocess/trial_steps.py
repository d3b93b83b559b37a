"""Steps on cut trials that learn nothing."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.units import to_si
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import Learnt, Step, register_step

Unit = Literal["uV", "uM"]


def _is_in(unit: Unit, recording: Recording) -> bool:
    return {channel.unit for channel in recording.channels} == {unit[-1]}


def _in_signal_units(value: float, unit: Unit | None, recording: Recording, step: str) -> float:
    if unit is None:
        return value
    if not _is_in(unit, recording):
        raise BrainzooError(
            f"The step {step} has a limit in {unit}, but the signal is not known to be in {unit[-1]} there. "
            "Put the step before any scaler and after any conversion, or state the data's unit."
        )
    return value * (to_si(unit, unit[-1]) or 1)


@register_step("baseline")
class Baseline(Step):
    """Subtract each trial's mean over its first `samples`, or over `period` in seconds around the event."""

    samples: PositiveInt = 10
    period: tuple[float, float] | None = None

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        first, last = 0, min(self.samples, recording.n_times)
        if self.period:
            first, last = (round((time - (recording.tmin or 0)) * recording.sfreq) for time in self.period)
            if not 0 <= first < last <= recording.n_times:
                raise BrainzooError(
                    f"The baseline {self.period[0]:g} to {self.period[1]:g} s lies outside the trials. Widen --epoch."
                )
        level = recording.signal[..., first:last].mean(axis=-1, keepdims=True)
        return replace(recording, samples=recording.signal - level)


@register_step("clamp")
class Clamp(Step):
    """Cut values off at plus and minus `limit`."""

    limit: PositiveFloat
    unit: Unit | None = None  # None: as the signal is at this step, so in a scaler's units after one
    optional: bool = False  # do nothing where the signal is not in that unit

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        if self.optional and self.unit and not _is_in(self.unit, recording):
            return recording
        limit = _in_signal_units(self.limit, self.unit, recording, self.name)
        return replace(recording, samples=recording.signal.clip(-limit, limit))


@register_step("pad_trials")
class PadTrials(Step):
    """Add zeros after any trial that is shorter than `seconds`."""

    seconds: float = Field(gt=0, le=600)

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        if (lacking := round(self.seconds * recording.sfreq) - recording.n_times) <= 0:
            return recording
        notify(f"The model needs trials of {self.seconds:g} s, so these are padded with zeros.")
        return replace(recording, samples=np.pad(recording.signal, ((0, 0), (0, 0), (0, lacking))))


@register_step("scale_trials")
class ScaleTrials(Step):
    """Centre each channel of each trial, and divide it by its SD, the 95th percentile of its size, or `microvolts`."""

    by: Literal["sd", "percentile", "microvolts"] = "sd"
    microvolts: PositiveFloat = 1

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        centred = recording.signal - recording.signal.mean(axis=-1, keepdims=True, dtype=np.float64)
        if self.by == "sd":
            sizes = centred.std(axis=-1, keepdims=True)
        elif self.by == "percentile":
            sizes = np.percentile(np.abs(centred), 95, axis=-1, keepdims=True)
        elif _is_in("uV", recording):
            sizes = np.array(1e-6 * self.microvolts)
        else:
            raise BrainzooError(
                "This model takes EEG in a fixed unit, but the data's is not known. State it, as with "
                '--read unit=uV --read channel_type=eeg, or unit="uV", channel_type="eeg" in Python.'
            )
        is_flat = (np.ptp(recording.signal, axis=-1, keepdims=True) == 0) | (sizes == 0)
        channels = tuple(replace(channel, unit=None) for channel in recording.channels)
        return replace(
            recording, samples=(centred / np.where(is_flat, np.inf, sizes)).astype(np.float32), channels=channels
        )


@register_step("compress")
class Compress(Step):
    """The inverse hyperbolic sine: linear up to about `knee`, logarithmic beyond. Unlike `clamp`, it keeps order."""

    knee: PositiveFloat = 1.0

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return replace(recording, samples=np.arcsinh(recording.signal / self.knee))


@register_step("reject_trials")
class RejectTrials(Step):
    """Do not train on trials in which a good channel spans more than `peak_to_peak`.

    Trials that are predicted or tested on all stay: dropping the hard ones would flatter the score.
    """

    peak_to_peak: PositiveFloat = 150
    unit: Unit | None = "uV"

    def needs_trials(self) -> bool:
        return True

    def keeps(self, trials: Recording) -> np.ndarray:
        limit = _in_signal_units(self.peak_to_peak, self.unit, trials, self.name)
        return (np.ptp(trials.signal[:, ~trials.is_bad], axis=-1) <= limit).all(axis=1)

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return recording
