"""XDF, as Lab Streaming Layer records it: one signal stream, and events placed by their time stamps."""

import logging
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.limits import check_values
from brainzoo.common.names import as_name
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.formats.clock import Clock, has_lost_packets, without_jitter
from brainzoo.sources.formats.stream_channels import (
    MARKER_TYPES,
    STREAM_TYPES,
    Stream,
    channels_of,
    children,
    field,
    labels_of,
)
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.options import ReadOptions

_SLOWEST_SAMPLED_MARKERS = 5  # Hz
_SAME_MOMENT = 0.01  # seconds


def read(path: Path, options: ReadOptions) -> Reading:
    streams = _load(path, options)
    stream = _choose_signal(streams, path.name, options.stream)
    signal = np.asarray(stream["time_series"], np.float64).T
    declared = _declared_rate(stream)
    # A line through lost packets would lower the rate, and move the events.
    is_lossy = has_lost_packets(stream["time_stamps"], declared)
    clock = Clock.of(stream["time_stamps"] if is_lossy else _steady_stamps(stream), path.name)
    clock = replace(clock, sfreq=declared).steady() if is_lossy else clock
    if declared and abs(clock.sfreq / declared - 1) > 0.01:
        notify(f"{path.name} declares {declared:.4g} Hz, but its time stamps show {clock.sfreq:.4g} Hz, which is used.")
    elif declared and abs(clock.sfreq / declared - 1) < 5e-4:
        clock = replace(clock, sfreq=declared)  # two clocks' drift is no reason to resample between runs
    events = _events([each for each in streams if each is not stream], clock, options)
    channels = channels_of(stream, signal)
    in_file = {channel.key: label for channel, label in zip(channels, labels_of(stream), strict=False) if label}
    return Reading(signal, channels, clock.sfreq, events, clock=clock, names_in_file=in_file)


def _load(path: Path, options: ReadOptions) -> list[Stream]:
    """The streams that hold samples."""
    check_values([path.stat().st_size // 8], "It")
    logger = logging.getLogger("pyxdf.pyxdf")
    problems: list[logging.LogRecord] = []

    def collect(record: logging.LogRecord) -> bool:
        problems.append(record)
        return False

    logger.addFilter(collect)
    try:
        with np.errstate(divide="ignore"):  # it works out a rate even where all stamps are equal
            streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    finally:
        logger.removeFilter(collect)
    if any(record.levelno >= logging.ERROR for record in problems) or not all("footer" in each for each in streams):
        if not options.allow_truncated:
            raise BrainzooError("it is cut off or damaged. To read what is left, use --read allow_truncated=true.")
        notify(f"{path.name} is cut off or damaged; what is left was read.")
    return [stream for stream in streams if len(stream["time_stamps"])]


def _title(stream: Stream) -> str:
    return f"{field(stream['info'], 'name')} ({field(stream['info'], 'type')})"


def _called(streams: list[Stream], wanted: str) -> list[Stream]:
    for key in ("name", "type"):
        if found := [each for each in streams if field(each["info"], key).casefold() == wanted.casefold()]:
            return found
    raise BrainzooError(f"no such stream has the name or type '{wanted}'. There are: {listing(map(_title, streams))}.")


def _declared_rate(stream: Stream) -> float:
    return float(field(stream["info"], "nominal_srate") or 0)


def _steady_stamps(stream: Stream) -> np.ndarray:
    timing = children(stream["info"], "desc", "synchronization")
    may_drop = any(field(node, "can_drop_samples").casefold() == "true" for node in timing)
    stamps, declared = stream["time_stamps"], _declared_rate(stream)
    return stamps if may_drop or declared <= 0 else without_jitter(stamps, declared)


def _is_markers(stream: Stream) -> bool:
    info = stream["info"]
    is_sparse = not _declared_rate(stream) and field(info, "channel_count") == "1"
    return is_sparse or field(info, "channel_format") == "string" or field(info, "type").casefold() in MARKER_TYPES


def is_trigger_line(rate: float, signal_rate: float) -> bool:
    """A line is sampled along with the signal. Slower codes at a steady rate, as of a speller, are each an event."""
    return rate > signal_rate / 2


def annotation_kinds(info: dict[str, Any]) -> list[str]:
    """mne_lsl's player gives each kind of annotation a channel, which is zero unless that kind is meant."""
    kinds = [as_name(field(node, "label")) for node in children(info, "desc", "channels", "channel")]
    is_one_hot = field(info, "type") == "annotations" and field(info, "channel_format") != "string"
    return kinds if is_one_hot and str(len(kinds)) == field(info, "channel_count") else []


def _markers(stream: Stream, signal_rate: float, keeps_zero: bool) -> list[tuple[float, str]]:
    """Programs often declare a rate for markers that they send now and then, whose stamps must stay as they are."""
    stamps, declared = stream["time_stamps"], _declared_rate(stream)
    if kinds := annotation_kinds(stream["info"]):
        return [(float(stamps[row]), kinds[column]) for row, column in np.argwhere(stream["time_series"])]
    labels = [as_name(sample[0]) for sample in stream["time_series"]]
    is_sampled = declared and len(stamps) - 1 > max(_SLOWEST_SAMPLED_MARKERS, declared / 2) * np.ptp(stamps)
    if is_sampled:
        stamps = _steady_stamps(stream)
        if field(stream["info"], "channel_format") != "string" and is_trigger_line(declared, signal_rate):
            notify(f"{_title(stream)} is read as a trigger line: only a change of its value is an event.")
            rest = "" if keeps_zero else "0"
            labels = ["" if label in (rest, before) else label for before, label in pairwise(["", *labels])]
    return [(time, label) for time, label in zip(stamps.tolist(), labels, strict=True) if label]


def _choose_signal(streams: list[Stream], name: str, wanted: str | None) -> Stream:
    signals = [stream for stream in streams if not _is_markers(stream)]
    if not signals:
        raise BrainzooError("none of its streams holds a signal.")
    brain = [stream for stream in signals if field(stream["info"], "type").casefold() in STREAM_TYPES]
    candidates = _called(signals, wanted) if wanted else brain or signals
    chosen = max(candidates, key=lambda stream: stream["time_series"].shape[::-1])
    if others := [_title(stream) for stream in candidates if stream is not chosen]:
        notify(f"{name}: the stream {_title(chosen)} is read, not {listing(others)}. Choose with --read stream=NAME.")
    return chosen


def _events(streams: list[Stream], clock: Clock, options: ReadOptions) -> Events:
    markers = _called(streams, options.markers) if options.markers else list(filter(_is_markers, streams))
    found = sorted(marker for stream in markers for marker in _markers(stream, clock.sfreq, options.keeps_zero))
    times, labels = [], []
    latest: dict[str, float] = {}
    for time, label in found:
        # Programs often send each marker to two streams.
        if time - latest.get(label, -np.inf) > _SAME_MOMENT:
            times.append(time)
            labels.append(label)
            latest[label] = time
    return Events.of(clock.place(np.array(times)), labels)
