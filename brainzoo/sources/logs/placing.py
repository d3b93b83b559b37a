"""From the clock of a log to places in the signal. Of the ways to read its times, the one that fits is taken."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.sources.events import Events
from brainzoo.sources.formats.clock import DAY, Clock, unit_as_date
from brainzoo.sources.logs.log import Log
from brainzoo.sources.logs.triggers import at_triggers

_REMEDY = "Give the time on its clock at which the recording starts, with --read events_start=SECONDS."
_ZONES = (np.arange(-14, 15) * 3600.0, np.arange(-56, 57) * 900.0)  # whole hours are likelier than quarters
_SLACK = 1.0  # seconds; files state their start no finer


@dataclass(frozen=True)
class Anchors:
    """What a recording offers to hold a log's times against."""

    seconds: float = np.inf
    clock: Clock | None = None
    started: float | None = None  # the Unix time of its first sample, or only the seconds since midnight
    markers: Events = field(default_factory=Events.of)
    stated: float | None = None  # by the user: its start on the log's clock

    def at(self, elapsed: np.ndarray) -> np.ndarray:
        clock = self.clock
        return clock.place(clock.stamps[0] + elapsed) if clock and clock.has_gaps else elapsed

    def share_inside(self, onsets: np.ndarray) -> float:
        return float(np.mean((onsets > -_SLACK) & (onsets <= self.seconds)))


@dataclass(frozen=True)
class _Way:
    onsets: np.ndarray
    notice: str = ""
    unit: float = 1.0


def placed(log: Log, anchors: Anchors, name: str) -> Events:
    events = log.events
    if not len(events) or log.counts_samples:
        return events
    way = _best_way(log, anchors, name)
    if way.notice:
        notify(f"{name}: {way.notice}")
    durations, steps = events.durations, np.diff(way.onsets)
    if way.unit != 1 and np.median(durations) > min(anchors.seconds, 20 * np.median(steps) if len(steps) else np.inf):
        durations = durations * way.unit
    if log.origin in ("day", "date") and not durations.any() and _are_epochs(events.onsets, anchors):
        durations = np.full(len(events), np.median(np.diff(events.onsets)))
    return replace(events, onsets=way.onsets.round(6), durations=durations)


def _are_epochs(times: np.ndarray, anchors: Anchors) -> bool:
    """Evenly spaced over most of the recording, as a score of sleep is."""
    return len(times) > 2 and np.ptp(np.diff(times)) < 1e-3 and np.ptp(times) > anchors.seconds / 2


def _best_way(log: Log, anchors: Anchors, name: str) -> _Way:
    times = log.events.onsets
    unit = 1.0 if log.has_unit else unit_as_date(times[0]) or 1.0
    if anchors.stated is not None:
        elapsed = times * unit - anchors.stated
        days = _days_off(elapsed, anchors) if log.origin == "day" else 0
        return _Way(anchors.at(elapsed - days), unit=unit)
    is_dated = log.origin == "date" or unit_as_date(times[0]) is not None
    from_start = _Way(anchors.at(times))
    if log.origin == "start" and anchors.share_inside(from_start.onsets) >= 0.5:
        return from_start
    if log.origin == "program" and (way := _by_triggers(log, anchors)):
        return way
    ways = [*_on_stamps(log, anchors), *_on_the_wall(log, anchors, unit, is_dated)]
    if log.origin == "program":
        ways.append(replace(from_start, notice=f"its clock is taken to start with the recording. {_REMEDY}"))
    elif log.origin == "day":
        ways.append(replace(from_start, notice="its times are taken to have passed since the first sample."))
    elif not is_dated:
        ways.append(from_start)
    best = max(ways, key=lambda way: anchors.share_inside(way.onsets), default=None)
    share = anchors.share_inside(best.onsets) if best else 0
    if share < 0.9 and (way := _in_another_zone(log, anchors, unit, is_dated) or _by_triggers(log, anchors)):
        return way
    if best and share:
        return best
    if is_dated or log.origin == "day":
        cause = "does not say when it started" if anchors.started is None else "was made at another time"
        raise BrainzooError(f"The events of {name} have clock times, but the recording {cause}. {_REMEDY}")
    return from_start


def _on_stamps(log: Log, anchors: Anchors) -> Iterator[_Way]:
    if (clock := anchors.clock) is None or log.origin == "day" or log.zero is not None:
        return
    times, first = log.events.onsets, float(clock.stamps[0])
    for unit in dict.fromkeys([1.0] if log.has_unit else [unit_as_date(times[0]) or 1.0, clock.unit]):
        if abs(first) * clock.sfreq > 1 or unit != 1:
            is_open = abs(first) * clock.sfreq > 1 and anchors.share_inside(times * unit) >= 0.5
            notice = (
                f"its times are taken to be on the recording's clock, which starts at {first:g} s. If they count from "
                "the first sample, use --read events_start=0."
            )
            yield _Way(clock.steady().place(times * unit), notice * is_open, unit)


def _on_the_wall(log: Log, anchors: Anchors, unit: float, is_dated: bool) -> Iterator[_Way]:
    """Most files state their start in local time."""
    for zone in dict.fromkeys([log.zone, 0.0]):
        if (elapsed := _since_start(log, anchors, unit, is_dated, zone)) is not None:
            notice = "its events are placed by the time of day. That is only as exact as the two clocks agreed."
            yield _Way(anchors.at(elapsed), notice * (log.origin == "program"), unit)


def _in_another_zone(log: Log, anchors: Anchors, unit: float, is_dated: bool) -> _Way | None:
    for zones in _ZONES:
        shifted = {zone: _since_start(log, anchors, unit, is_dated, zone) for zone in zones.tolist()}
        ways = {zone: anchors.at(each) for zone, each in shifted.items() if each is not None}
        # A time of day comes round, so that two zones may be one.
        fitting = {onsets[0]: (zone, onsets) for zone, onsets in ways.items() if anchors.share_inside(onsets) == 1}
        if len(fitting) == 1:
            ((zone, onsets),) = fitting.values()
            return _Way(onsets, f"its times fit only {zone / 3600:+g} h later, as in another time zone.", unit)
    return None


def _since_start(log: Log, anchors: Anchors, unit: float, is_dated: bool, zone: float) -> np.ndarray | None:
    if anchors.started is None or not (is_dated or log.origin == "day" or log.zero is not None):
        return None
    elapsed = log.events.onsets * unit + ((log.zero or 0) + zone - anchors.started)
    return elapsed - _days_off(elapsed, anchors) if log.origin == "day" or anchors.started < DAY else elapsed


def _days_off(elapsed: np.ndarray, anchors: Anchors) -> float:
    return float(DAY * np.round((np.median(elapsed) - min(anchors.seconds, DAY) / 2) / DAY))


def _by_triggers(log: Log, anchors: Anchors) -> _Way | None:
    unit = 1.0 if log.has_unit else unit_as_date(log.events.onsets[0]) or 1.0
    onsets = at_triggers(log.events.onsets * unit, log.events.labels, anchors.markers)
    notice = "its events were placed at the recording's markers, whose intervals they share."
    return None if onsets is None else _Way(onsets, notice, unit)
