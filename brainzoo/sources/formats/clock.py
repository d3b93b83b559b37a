"""From time stamps to a rate, and from the times of events to places in the signal."""

import re
from dataclasses import dataclass, replace

import numpy as np

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.units import to_si
from brainzoo.data.channels import SLOWEST_EEG
from brainzoo.sources.formats.packets import ends_of_bursts, find_losses

DAY = 24 * 3600.0
_SHORTEST_GAP = 0.25  # seconds; wireless headsets stamp in bursts, with pauses nearly this long
_SLOWEST_RATE = 0.5  # Hz
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_UNIX_TIMES = (9e8, 4e9)  # from 1998 to 2096


@dataclass(frozen=True)
class Clock:
    stamps: np.ndarray  # seconds
    sfreq: float
    has_gaps: bool = False  # if so, seconds from the first sample do not tell a place in the signal
    unit: float = 1.0  # the seconds in one of the file's own units

    @classmethod
    def of(cls, stamps: np.ndarray, name: str) -> "Clock":
        if len(stamps) < 2 or not np.isfinite(stamps).all() or stamps[-1] <= stamps[0]:
            raise BrainzooError(f"{name}: its time stamps must be two or more rising numbers.")
        steps = np.diff(stamps)
        longest = _longest_usual(steps)
        is_gap = np.abs(steps) > longest if steps[steps <= longest].sum() > 0 else np.zeros(len(steps), bool)
        if is_gap.any():
            notify(
                f"{name}: the signal has {is_gap.sum()} gaps in time, {np.abs(steps[is_gap]).sum():.3g} s in all. "
                "Events keep their places, but a trial across a gap joins its two sides."
            )
        if losses := find_losses(stamps, longest):
            # Headsets run at whole rates, and the stamps of packets cannot tell finer.
            sfreq = float(round(losses.sfreq)) if losses.sfreq > 100 else losses.sfreq
            notify(
                f"{name}: {losses.n_samples / (len(stamps) + losses.n_samples):.1%} of the samples were lost, in "
                f"{losses.n_places} places. The others have {sfreq:.4g} Hz. Events keep their places, but a trial "
                "across a loss joins its two sides."
            )
            return cls(stamps, sfreq, True)
        return cls(stamps, float(np.count_nonzero(~is_gap) / steps[~is_gap].sum()), bool(is_gap.any()))

    def steady(self) -> "Clock":
        """With each sample's own time, where a packet was stamped as it arrived. Without gaps, also without jitter."""
        numbers, ends = np.arange(len(self.stamps)), ends_of_bursts(self.stamps)
        last = ends[np.searchsorted(ends, numbers)]
        stamps = self.stamps[last] - (last - numbers) / self.sfreq
        if not self.has_gaps:
            stamps = stamps[0] + np.polynomial.Polynomial.fit(numbers, stamps - stamps[0], 1)(numbers)
        return replace(self, stamps=stamps)

    def place(self, times: np.ndarray) -> np.ndarray:
        """Seconds from the first sample at a steady rate, for `times` on the clock of the stamps."""
        stamps = np.maximum.accumulate(self.stamps)
        beyond = times - np.clip(times, stamps[0], stamps[-1])
        return np.interp(times, stamps, np.arange(len(stamps))) / self.sfreq + beyond


def has_lost_packets(stamps: np.ndarray, declared: float) -> bool:
    """Whether packets go missing again and again, from a stream that has the `declared` rate between them."""
    if len(stamps) < 2 or not np.isfinite(stamps).all():
        return False
    losses = find_losses(stamps, _longest_usual(np.diff(stamps)))
    return losses is not None and abs(losses.sfreq - declared) < 0.01 * declared and losses.n_places > 2


def without_jitter(stamps: np.ndarray, declared: float) -> np.ndarray:
    """A straight line through each stretch between dropouts, for a stream with the `declared` rate.

    pyxdf fits one line across any dropout of under 500 samples, which moves events by up to half its length.
    """
    if len(stamps) < 2 or not np.isfinite(stamps).all():
        return stamps
    steps = np.diff(stamps)
    is_break = np.abs(steps) > max(1, 500 / declared)
    is_long = is_break | (np.abs(steps) > _longest_usual(steps))
    if (usual := steps[~is_long]).sum() > 0:
        period = usual.mean()
        lags = stamps - period * np.arange(len(stamps))
        for at in np.flatnonzero(is_long & (steps > 0)) + 1:
            # Samples that were only held up come in a burst and make up the delay. After lost ones it stays.
            reach = 10 + int(min(3 * steps[at - 1] / period, len(stamps)))
            is_break[at - 1] |= lags[at : at + reach].min() - lags[max(0, at - reach) : at].min() > steps[at - 1] / 2
    fitted = []
    for stretch in np.split(np.arange(len(stamps)), np.flatnonzero(is_break) + 1):
        start, slope = np.linalg.lstsq(np.column_stack([np.ones_like(stretch), stretch]), stamps[stretch], rcond=-1)[0]
        fitted.append(start + slope * stretch)
    return np.concatenate(fitted)


def _longest_usual(steps: np.ndarray) -> float:
    return max(_SHORTEST_GAP, 5 * float(np.percentile(steps, 99, method="lower")))


def unit_in_header(header: str) -> float | None:
    """Seconds per unit, where a header such as 'time_ms' or 'Onset (s)' ends in one."""
    return to_si(re.split(r"[\W_]+", header.strip(" )]"))[-1], "s")


def unit_as_date(stamp: float) -> float | None:
    """Seconds per unit, where the stamp is a Unix time in one."""
    return next((unit for unit in _UNITS if _UNIX_TIMES[0] < stamp * unit < _UNIX_TIMES[1]), None)


def guess_time_unit(stamps: np.ndarray, name: str, is_eeg: bool = False) -> float:
    """Seconds per unit, for stamps that name none: that in which they are a date, or else give a believable rate."""
    if len(stamps) < 2:
        return 1.0
    step = (stamps[-1] - stamps[0]) / (len(stamps) - 1)
    # Steps of exactly one may as well count samples.
    slowest = SLOWEST_EEG if is_eeg and step != 1 else _SLOWEST_RATE
    believable = (unit for unit in _UNITS if step * unit < 1 / slowest)
    unit = unit_as_date(stamps[0]) or 1.0
    if unit == 1 and step >= 1:
        unit = next(believable, 1.0)
    if unit != 1:
        notify(f"{name} has no unit of time, and is read as {_UNITS[unit]}. To say otherwise, use --read time_unit=s.")
    return unit
