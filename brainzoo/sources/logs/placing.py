"""From the clock of a log to places in the signal. Of the ways to read its times, the one that fits is taken."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.sources.formats.clock import DAY, Clock, unit_as_date
from brainzoo.sources.labelling.events import Events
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
    other_clocks: Callable[[], Mapping[str, Clock]] = dict  # of a table with several columns of times, by header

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
    if log.may_be_minutes and np.ptp(events.onsets) > anchors.seconds:
        events = replace(events, onsets=events.onsets / 60, durations=events.durations / 60)
        log = Log(events, "start")
    way = _best_way(log, _on_its_clock(log, anchors), name)
    if way.notice:
        notify(f"{name}: {way.notice}")
    durations, steps = events.durations, np.diff(way.onsets)
    if way.unit != 1 and np.median(durations) > min(anchors.seconds, 20 * np.median(steps) if len(steps) else np.inf):
        durations = durations * way.unit
    if (
        log.origin in ("day", "date")
        and log.zero is None
        and not durations.any()
        and _are_epochs(events.onsets, anchors)
    ):
        durations = np.full(len(events), np.median(np.diff(events.onsets)))
    onsets = way.onsets.clip(-1e300, 1e300).round(6)  # rounding would make a larger one infinite
    return replace(events, onsets=onsets, durations=durations)


def _are_epochs(times: np.ndarray, anchors: Anchors) -> bool:
    """Evenly spaced over most of the recording, as a score of sleep is."""
    return len(times) > 2 and np.ptp(np.diff(times)) < 1e-3 and np.ptp(times) > anchors.seconds / 2


def _on_its_clock(log: Log, anchors: Anchors) -> Anchors:
    """Of a recording's other columns of times, the one with the log's header, or else one of dates for dates."""
    if log.origin not in ("stamps", "date") and not unit_as_date(log.events.onsets[0]):
        return anchors
    others, is_dated = anchors.other_clocks(), unit_as_date(log.events.onsets[0]) is not None
    dated = [each for each in (anchors.clock, *others.values()) if each and is_dated and unit_as_date(each.stamps[0])]
    return replace(anchors, clock=others.get(log.header) or next(iter(dated), anchors.clock))


def _best_way(log: Log, anchors: Anchors, name: str) -> _Way:
    times = log.events.onsets
    unit = 1.0 if log.has_unit else unit_as_date(times[0]) or 1.0
    is_dated = (log.origin == "date" and log.zero is None) or unit_as_date(times[0]) is not None
    if anchors.stated is not None:
        elapsed = times * unit - anchors.stated * (unit_as_date(anchors.stated) or 1)
        if log.origin == "day" or (is_dated and anchors.stated < DAY):
            elapsed += log.zone - _days_off(elapsed + log.zone, anchors)
        return _Way(anchors.at(elapsed), unit=unit)
    from_start = _Way(anchors.at(times))
    if log.origin == "program" and (way := _by_triggers(log, anchors)):
        return way
    ways = list(_on_stamps(log, anchors, from_start))
    if log.origin in ("start", "stamps", "either") and anchors.share_inside(from_start.onsets) >= 0.5:
        return _of_two_that_fit(log, anchors, from_start, ways[:1])
    walls = list(_on_the_wall(log, anchors, unit, is_dated))
    ways += walls
    if log.origin == "program":
        ways.append(replace(from_start, notice=f"its clock is taken to start with the recording. {_REMEDY}"))
    elif log.origin == "day":
        ways.append(replace(from_start, notice="its times are taken to have passed since the first sample."))
    elif not is_dated:
        ways.append(from_start)
    best = max(ways, key=lambda way: anchors.share_inside(way.onsets), default=None)
    share = anchors.share_inside(best.onsets) if best else 0
    # Unix time has no zone, and a local time does not say its own.
    is_open = any(best is each for each in walls) and (log.origin not in ("day", "date")) != _is_unix(anchors)
    zones = _zones_that_fit(log, anchors, unit, is_dated) if is_open or share < 0.9 else []
    if share < (1 if is_open else 0.9) and (way := zones[0] if len(zones) == 1 else _by_triggers(log, anchors)):
        return way
    if best and share:
        doubt = f"its times would also fit in another time zone. Both files are taken to be in one. If not: {_REMEDY}"
        return replace(best, notice=doubt) if len(zones) > (share == 1) and not log.zone else best
    if is_dated or log.origin == "day":
        cause = "does not say when it started" if anchors.started is None else "was made at another time or zone"
        raise BrainzooError(f"The events of {name} have clock times, but the recording {cause}. {_REMEDY}")
    return from_start


def _is_unix(anchors: Anchors) -> bool:
    return bool(anchors.clock and anchors.started == anchors.clock.stamps[0] and unit_as_date(anchors.started or 0))


def _of_two_that_fit(log: Log, anchors: Anchors, from_start: _Way, on_stamps: list[_Way]) -> _Way:
    share = anchors.share_inside(on_stamps[0].onsets) if on_stamps else 0
    if log.origin == "start" or share < 0.5:
        return from_start
    assert anchors.clock is not None
    first = f"the recording's clock, which starts at {anchors.clock.stamps[0]:g} s"
    if log.origin == "stamps" or share >= anchors.share_inside(from_start.onsets):
        remedy = "If they count from the first sample, use --read events_start=0."
        return replace(on_stamps[0], notice=f"its times are taken to be on {first}. {remedy}")
    return replace(from_start, notice=f"its times are taken to count from the first sample, not on {first}. {_REMEDY}")


def _on_stamps(log: Log, anchors: Anchors, from_start: _Way) -> Iterator[_Way]:
    if (clock := anchors.clock) is None or log.origin == "day" or log.zero is not None:
        return
    times = log.events.onsets
    units = [1.0 if log.has_unit else unit_as_date(times[0]) or 1.0]
    # Any times would fit once they are shrunk a thousandfold, so that is only tried where seconds do not.
    units += [clock.unit] * (not log.has_unit and anchors.share_inside(from_start.onsets) < 0.5)
    for unit in dict.fromkeys(units):
        if abs(clock.stamps[0]) * clock.sfreq > 1 or unit != 1:
            notice = "its times are taken to have the unit of the recording's." * (unit != units[0])
            yield _Way(clock.steady().place(times * unit), notice, unit)


def _on_the_wall(log: Log, anchors: Anchors, unit: float, is_dated: bool) -> Iterator[_Way]:
    """Most files state their start in local time."""
    for zone in dict.fromkeys([log.zone, 0.0]):
        if (elapsed := _since_start(log, anchors, unit, is_dated, zone)) is not None:
            notice = "its events are placed by the time of day. That is only as exact as the two clocks agreed."
            yield _Way(anchors.at(elapsed), notice * (log.origin == "program"), unit)


def _zones_that_fit(log: Log, anchors: Anchors, unit: float, is_dated: bool) -> list[_Way]:
    for zones in _ZONES:
        shifted = {zone: _since_start(log, anchors, unit, is_dated, zone) for zone in zones.tolist()}
        ways = {zone: anchors.at(each) for zone, each in shifted.items() if each is not None}
        # A time of day comes round, so that two zones may be one.
        if fitting := {each[0]: (zone, each) for zone, each in ways.items() if anchors.share_inside(each) == 1}:
            return [
                _Way(onsets, f"its times fit only {zone / 3600:+g} h later, as in another time zone.", unit)
                for zone, onsets in fitting.values()
            ]
    return []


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
