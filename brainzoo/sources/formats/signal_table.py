"""CSV or TSV with a row per sample: a column per channel, and perhaps one of times and one of markers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.units import to_si
from brainzoo.data.channels import EEG, Channel
from brainzoo.sources.channel_names import describe
from brainzoo.sources.events import Events, from_markers
from brainzoo.sources.formats.clock import Clock, guess_time_unit, unit_in_header
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.reading import Reading
from brainzoo.sources.sheets import Sheet, read_sheet, simplify

_TIME = re.compile(r"t|(time|times|timestamps?|time_stamps?|seconds)(_.*)?")
_MARKER = re.compile(
    r"(markers?|triggers?|stim|stimulus|events?|labels?|condition|class|target|trial_type|y)"
    r"(_(id|code|label|name|type))?_?\d*"
)
_TRIAL = re.compile(r"(trial|epoch|block)(_(id|number|no|index))?")
_BOOKKEEPING = re.compile(
    r"(.*_)?(index|id|number|code|label|sample|frame|epoch|trial|block|run|session|subject|unnamed)"
)
_MOST_CODES = 32
_SLOWEST_EEG = 20  # Hz


def read(path: Path, options: ReadOptions) -> Reading:
    return from_sheet(read_sheet(path), path.name, options)


def from_sheet(sheet: Sheet, name: str, options: ReadOptions) -> Reading:
    headers = [simplify(header) for header in sheet.headers]
    if {"onset", "trial_type"} <= set(headers) or {"onset", "duration"} <= set(headers):
        raise BrainzooError("it is a table of events. Give the recording that it lies beside.")
    times = [at for at, header in enumerate(headers) if _TIME.fullmatch(header)]
    markers = [at for at, header in enumerate(headers) if _MARKER.fullmatch(header)]
    if options.markers:
        markers.insert(0, sheet.require([options.markers]))
    # A second column of labels must not pass for a channel.
    rest = [at for at in range(len(headers)) if at not in (*times, *markers)]
    columns = [at for at in rest if not _BOOKKEEPING.fullmatch(headers[at]) and sheet.is_numeric(at)]
    numbers = {at: sheet.numbers(at) for at in columns}
    # Beside real signals, a column of a few whole numbers holds codes, whatever it is called.
    codes = [
        at
        for at in columns
        if 1 < len(np.unique(numbers[at])) <= min(_MOST_CODES, len(sheet) / 10) and not (numbers[at] % 1 > 0).any()
    ]
    columns = [at for at in columns if at not in codes] or columns
    if not columns:
        raise BrainzooError(f"none of its columns is a signal: {listing(sheet.headers)}.")
    if unused := [sheet.headers[at] for at in range(len(headers)) if at not in (*times[:1], *markers[:1], *columns)]:
        notify(f"Left out columns that are not signals: {listing(unused)}.")

    signal = np.array([numbers[column] for column in columns])
    if len(sheet) > 1 and np.isnan(signal[-1, -1]) and not np.isnan(signal[-1, -2]):
        if not options.allow_truncated:
            raise BrainzooError("its last row is cut off. To read the rest, use --read allow_truncated=true.")
        notify(f"{name} is cut off; what is left was read.")
    channels = tuple(_channel(sheet.headers[column]) for column in columns)
    clock = None if options.sfreq else _clock(sheet, times, name, options)
    sfreq = clock.sfreq if clock else options.sfreq or 0
    if sfreq < _SLOWEST_EEG and any(each.type == EEG for each in channels) and not (options.sfreq or options.time_unit):
        raise BrainzooError(f"its times give {sfreq:.3g} Hz, too slow for EEG. Use --read time_unit=ms or sfreq=HZ.")

    trials = next((sheet.names(at) for at in rest if _TRIAL.fullmatch(headers[at])), None)
    idle = () if options.keeps_zero else ("0",)
    events = from_markers(sheet.names(markers[0]), sfreq, idle, trials) if markers else Events.of()
    return Reading(signal, channels, sfreq, events, clock=clock)


def _channel(header: str) -> Channel:
    """'Cz (uV)' is the channel Cz, in microvolts."""
    with_unit = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", header)
    if with_unit and (to_si(with_unit[2], "V") or to_si(with_unit[2], "M")):
        return describe(with_unit[1], unit=with_unit[2])
    return describe(header)


def _seconds(sheet: Sheet, column: int, name: str, options: ReadOptions) -> np.ndarray:
    if not sheet.is_numeric(column):
        try:
            moments = pd.to_datetime(sheet.text(column), format="ISO8601", utc=True)
        except ValueError:
            raise BrainzooError("its times are neither numbers nor ISO dates. Use --read sfreq=HZ.") from None
        return (moments - moments[0]).total_seconds().to_numpy()
    stamps = sheet.numbers(column)
    stated = to_si(options.time_unit, "s") or unit_in_header(sheet.headers[column])
    return stamps * (stated or guess_time_unit(stamps, name))


def _clock(sheet: Sheet, times: list[int], name: str, options: ReadOptions) -> Clock:
    if not times:
        raise BrainzooError("it has no column of times. State its rate with --read sfreq=HZ.")
    clock = Clock.of(_seconds(sheet, times[0], name, options), name)
    # Rounded or jittery stamps make 256 Hz look like 256.03, and each run of one device a little different.
    whole = float(round(clock.sfreq))
    return replace(clock, sfreq=whole) if abs(whole / clock.sfreq - 1) < 5e-4 else clock
