"""Wireless headsets send samples in packets, and lose some. The rate is then more than the rows a second."""

from dataclasses import dataclass

import numpy as np

_FEWEST_PACKETS = 20
_MOST_LOST = 0.35  # the share of steps; with more, the usual step is no longer known


@dataclass(frozen=True)
class Losses:
    sfreq: float
    n_samples: int
    n_places: int


def ends_of_bursts(stamps: np.ndarray) -> np.ndarray:
    """The last sample of each packet. Where samples have their own stamps, that is every one."""
    steps = np.diff(stamps)
    usual = np.mean(np.minimum(steps, np.percentile(steps, 99.9)))
    return np.append(np.flatnonzero(steps > 0.3 * usual), len(steps))


def find_losses(stamps: np.ndarray, longest: float) -> Losses | None:
    """None unless the steps between packets are whole multiples of one, as they are when packets go missing.

    longest: the step from which the recording has rather paused, for any time at all.
    """
    ends = ends_of_bursts(stamps)
    steps, sizes = np.diff(stamps[ends]), np.diff(ends)
    if len(steps) < _FEWEST_PACKETS or (steps <= 0).any():
        return None
    period, size, is_pause = (
        float(np.median(steps / sizes)),
        float(np.median(sizes)),
        steps > max(longest, 6 * np.median(steps)),
    )
    extra = np.where(is_pause, 0, steps / period - sizes) / size  # in packets
    # A packet that only came late is made up for by the next.
    lost = np.minimum.accumulate(np.cumsum(extra.round())[::-1])[::-1].clip(min=0)
    places = np.flatnonzero(np.diff(lost, prepend=0))
    if not 0 < len(places) < _MOST_LOST * len(steps) or np.mean(np.abs(extra - extra.round()) < 0.3) < 0.9:
        return None
    # Decimals, Windows's timer and 32-bit numbers each have ticks of such a length.
    powers = np.array([np.log10(period), np.log2(period)])
    is_of_the_clock = size == 1 and np.abs(powers - powers.round()).min() < 1e-3
    is_regular = len(places) > 2 and np.std(np.diff(places)) < 0.4 * np.mean(np.diff(places))
    if is_regular and (is_of_the_clock or len(places) > 0.15 * len(steps)):
        return None  # a coarse clock's rounding
    stretch = np.cumsum(is_pause)
    counts, times = (
        each - (np.bincount(stretch, each) / np.bincount(stretch).clip(min=1))[stretch]
        for each in (ends[1:] + size * lost, stamps[ends[1:]] - stamps[0])
    )
    return Losses(float(counts @ counts / (counts @ times)), int(size * lost[-1]), len(places))
