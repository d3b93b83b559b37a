"""CSV or TSV with a row per sample: a column per channel, and perhaps one of times and one of markers."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.files import check_file, decode
from brainzoo.common.limits import MAX_TABLE_BYTES, check_values
from brainzoo.common.units import to_si
from brainzoo.data.channels import EEG, SLOWEST_EEG, Channel
from brainzoo.data.dataset import Dataset
from brainzoo.sources.cleaning.brain_channels import AUXILIARY, are_told_by_name
from brainzoo.sources.cleaning.channel_names import describe
from brainzoo.sources.cleaning.contents import Reading, select_channels
from brainzoo.sources.formats.devices import Device, device_of
from brainzoo.sources.formats.table_times import is_rate_column, other_clocks, rate_of_device, rate_of_table, start_of
from brainzoo.sources.formats.trial_table import ROW_PER_SAMPLE, read_trials, refuse_row_per_trial
from brainzoo.sources.labelling.events import Events, from_markers
from brainzoo.sources.opening.sheets import Sheet, parse_sheet, read_sheet, simplify
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.unused_options import OF_FORMATS, notify_of_unused

_TIME = re.compile(r"t|unix|lsl|((unix|lsl|device)_?)?(time|times|timestamps?|time_stamps?|seconds)(_.*|[mun]s)?")
_MARKER = re.compile(
    r"(markers?|trig|triggers?|stim|stimulus|events?|labels?|condition|class|target|trial_type|y)"
    r"(_(id|code|label|name|type|channel|column|value))?_?\d*"
)
_TRIAL = re.compile(r"(trial|epoch|block)(_(id|number|no|index))?")
_BOOKKEEPING = re.compile(
    r"(.*_)?(index|id|number|code|label|sample|frame|epoch|trial|block|run|session|subject|unnamed)"
)
_MOST_CODES = 32


def read(path: Path, options: ReadOptions) -> Reading | Dataset:
    check_file(path, MAX_TABLE_BYTES)
    if device := device_of(path):
        return _from_device(path, device, options)
    sheet = read_sheet(path)
    if options.axes and options.axes != ROW_PER_SAMPLE:
        notify_of_unused(options, "a table of trials", OF_FORMATS, ("axes", "markers", "sfreq"))
        return read_trials(sheet, next(iter(_marker_columns(sheet, options)), None), path.name, options)
    return from_sheet(sheet, path.name, options)


def from_sheet(sheet: Sheet, name: str, options: ReadOptions) -> Reading:
    headers = [simplify(header) for header in sheet.headers]
    if {"onset", "trial_type"} <= set(headers) or {"onset", "duration"} <= set(headers):
        raise BrainzooError("it is a table of events. Give the recording that it lies beside.")
    times, markers = _time_columns(sheet), _marker_columns(sheet, options)
    # A second column of labels must not pass for a channel.
    rest = [at for at in range(len(headers)) if at not in (*times, *markers) and not is_rate_column(headers[at])]
    columns = [at for at in rest if not _BOOKKEEPING.fullmatch(headers[at]) and sheet.is_numeric(at)]
    if not times and not options.axes:
        refuse_row_per_trial(sheet, columns, next(iter(markers), None))
    if not (columns := _without_codes(sheet, columns, options)):
        raise BrainzooError(f"none of its columns is a signal: {listing(sheet.headers)}.")
    if unused := [sheet.headers[at] for at in range(len(headers)) if at not in (*times[:1], *markers[:1], *columns)]:
        notify(f"Left out columns that are not signals: {listing(unused)}.")

    channels = tuple(_channel(sheet.headers[column]) for column in columns)
    signal, is_eeg = _signal(sheet, columns, channels, name, options), any(each.type == EEG for each in channels)
    sfreq, clock = rate_of_table(sheet, times, name, options, is_eeg)
    if sfreq < SLOWEST_EEG and is_eeg and not (options.sfreq or options.time_unit):
        raise BrainzooError(f"its times give {sfreq:.3g} Hz, too slow for EEG. Use --read time_unit=ms or sfreq=HZ.")

    trials = next((sheet.names(at) for at in rest if _TRIAL.fullmatch(headers[at])), None)
    idle = () if options.keeps_zero else ("0",)
    events = from_markers(sheet.names(markers[0]), sfreq, idle, trials) if markers else Events.of()
    left_out, started = dict.fromkeys(unused, "no column of signal"), start_of(sheet, times, clock)
    others = partial(other_clocks, sheet, times, sfreq)
    return Reading(
        signal, channels, sfreq, events, clock=clock, left_out=left_out, started=started, other_clocks=others
    )


def _from_device(path: Path, device: Device, options: ReadOptions) -> Reading:
    content = path.read_bytes()
    # Its header may hold a person's name in any code page, and nothing is taken from that.
    text = decode(content, str(path)) if b"\0" in content[:8] else content.decode("utf-8-sig", "replace")
    lines = text.splitlines() or [""]
    sheet = parse_sheet("\n".join(device.tidy(lines, options) if device.tidy else lines) + "\n", str(path))
    own = {at: found for at, each in enumerate(sheet.headers) if (found := re.fullmatch(device.signals, each, re.I))}
    if not own:
        raise BrainzooError(f"it is {device.name}'s, but has no raw signal, only {listing(sheet.headers)}.")
    times, own_marker = _time_columns(sheet), sheet.find(device.markers)
    marker = _marker_of_device(sheet, device, options)
    marks = np.full(len(sheet), "") if marker is None else sheet.names(marker)

    # An event may have a row of its own, which is no sample. It happened at the next one.
    is_sample = sheet.cells[list(own)].notna().any(axis=1).to_numpy() | (marks == "")
    samples = replace(sheet, cells=sheet.cells[is_sample])
    stated = device.stated_rate and re.search(device.stated_rate, text[:2000], re.I)
    sfreq, clock = rate_of_device(samples, times, device, stated[1] if stated else "", path.name, options)
    held = from_markers(marks[is_sample], sfreq, () if options.keeps_zero else ("0",))
    events = Events.of(
        np.concatenate([held.onsets, np.cumsum(is_sample)[~is_sample] / sfreq]),
        np.concatenate([held.labels, marks[~is_sample]]),
        np.concatenate([held.durations, np.zeros(np.count_nonzero(~is_sample))]),
    )
    wanted = options.events if isinstance(options.events, dict) else ()
    is_event = np.array(
        [
            marker != own_marker or each in wanted or bool(re.fullmatch(device.events, each, re.I))
            for each in events.labels
        ],
        bool,
    )
    if not is_event.all():
        notify(f"{device.name}'s own messages give no trials: {listing(np.unique(events.labels[~is_event]))}.")

    # Of columns with one header, such as 'Not Used', the first stands for all.
    columns = [
        at for at, each in enumerate(sheet.headers) if at not in (*times, marker) and sheet.headers.index(each) == at
    ]
    channels = tuple(
        describe(own[at][own[at].lastindex or 0], device.kind, device.unit)
        if at in own
        else Channel(sheet.headers[at], AUXILIARY)
        for at in columns
    )
    signal = _signal(samples, columns, channels, path.name, options)
    in_file = {channel.key: sheet.headers[at] for at, channel in zip(columns, channels, strict=True)}
    started = start_of(samples, times, clock)
    return Reading(signal, channels, sfreq, events.where(is_event), clock=clock, names_in_file=in_file, started=started)


def _marker_of_device(sheet: Sheet, device: Device, options: ReadOptions) -> int | None:
    """Its own column, unless that has no events and somebody has added one of labels."""
    own = sheet.find(device.markers)
    added = [
        at
        for at in _marker_columns(sheet, options)
        if options.markers or (at != own and set(sheet.names(at)) - {"", "0"})
    ]
    is_used = own is not None and any(re.fullmatch(device.events, each, re.I) for each in set(sheet.names(own)) - {"0"})
    return added[0] if options.markers or (added and not is_used) else own


def _time_columns(sheet: Sheet) -> list[int]:
    """Those of numbers come first."""
    found = [at for at, header in enumerate(sheet.headers) if _TIME.fullmatch(simplify(header))]
    return sorted(found, key=lambda at: not sheet.is_numeric(at))


def _marker_columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    found = [at for at, header in enumerate(sheet.headers) if _MARKER.fullmatch(simplify(header))]
    found.sort(key=lambda at: simplify(sheet.headers[at]) == "y")  # which may as well be an axis
    return [sheet.require([options.markers]), *found] if options.markers else found


def _without_codes(sheet: Sheet, columns: list[int], options: ReadOptions) -> list[int]:
    """Only where names tell nothing do values decide: a column of a few whole numbers then holds codes."""
    if options.channels is None and are_told_by_name([_channel(sheet.headers[at]) for at in columns]):
        return columns
    if len(options.channels or ()) == len(columns):
        return columns

    def holds_codes(at: int) -> bool:
        values = sheet.numbers(at)
        return 1 < len(np.unique(values)) <= min(_MOST_CODES, len(sheet) / 10) and not (values % 1 > 0).any()

    return [at for at in columns if options.selects("include", sheet.headers[at]) or not holds_codes(at)] or columns


def _signal(
    sheet: Sheet, columns: list[int], channels: tuple[Channel, ...], name: str, options: ReadOptions
) -> np.ndarray:
    """Zeros for what will be left out, which may be slower than the signal, or no numbers at all."""
    check_values((len(columns), len(sheet)), "It")
    kept, signal = select_channels(channels, name, options).kept, np.zeros((len(columns), len(sheet)))
    for at in kept:
        signal[at] = sheet.numbers(columns[at])
    if len(sheet) > 1 and np.isnan(signal[kept[-1], -1]) and not np.isnan(signal[kept[-1], -2]):
        if not options.allow_truncated:
            raise BrainzooError("its last row is cut off. To read the rest, use --read allow_truncated=true.")
        notify(f"{name} is cut off; what is left was read.")
    return signal


def _channel(header: str) -> Channel:
    """'Cz (uV)' is the channel Cz, in microvolts."""
    with_unit = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", header)
    if with_unit and (to_si(with_unit[2], "V") or to_si(with_unit[2], "M")):
        return describe(with_unit[1], unit=with_unit[2])
    return describe(header)
