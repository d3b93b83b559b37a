"""From a table's column of times to its rate."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from brainzoo.common.errors import BrainzooError, notify, without_notices
from brainzoo.common.units import to_si
from brainzoo.sources.formats.clock import DAY, Clock, guess_time_unit, unit_as_date, unit_in_header
from brainzoo.sources.formats.devices import Device
from brainzoo.sources.formats.wall_times import read_times
from brainzoo.sources.opening.sheets import Sheet, simplify
from brainzoo.sources.options import ReadOptions

_SUSPECT, _FASTEST = 2, 1e6  # Hz
_JITTER = 0.05  # of a rate; wireless headsets stamp samples when they arrive, in bursts
_RATE_NAME = r"sampl(?:e|ing)[ _]?(?:rate|freq\w{0,5})|sfreq|srate|fs"
_STATED_RATE = re.compile(
    rf"\b(?:(?:{_RATE_NAME})(?:\W{{1,2}}hz)?\W{{1,5}}|time:)(\d{{1,6}}(?:\.\d+)?(?:e\+?0?\d)?)(?![,.]?\d)( ?khz)?",
    re.IGNORECASE | re.ASCII,
)
_OF_SOMETHING_ELSE = re.compile(r"acc|gyr|motion|imu|ppg|aux|audio|video|original", re.IGNORECASE)
_BELIEVABLE = (0.55, 1.2)  # rows for each sample that a file states; beyond, it was resampled since


def clock_of(sheet: Sheet, times: list[int], name: str, options: ReadOptions, is_eeg: bool) -> Clock:
    if not times:
        raise BrainzooError("it has no column of times. State its rate with --read sfreq=HZ.")
    stamps, unit = _seconds(sheet, times[0], name, options, is_eeg)
    clock = replace(Clock.of(stamps, name), unit=unit)
    if not clock.sfreq < _FASTEST:
        raise BrainzooError(f"its times give {clock.sfreq:.3g} Hz, so they are in no known unit. Use --read sfreq=HZ.")
    is_unit_guessed = sheet.is_numeric(times[0]) and not (options.time_unit or unit_in_header(sheet.headers[times[0]]))
    if is_unit_guessed and clock.sfreq <= _SUSPECT and not is_eeg:
        notify(
            f"{name}: its times give only {clock.sfreq:.3g} Hz. If that is wrong, use --read time_unit=ms or sfreq=HZ."
        )
    # Rounded or jittery stamps make 256 Hz look like 256.03, and each run of one device a little different.
    whole = float(round(clock.sfreq))
    return replace(clock, sfreq=whole) if abs(whole / clock.sfreq - 1) < 5e-4 else clock


def rate_of_table(
    sheet: Sheet, times: list[int], name: str, options: ReadOptions, is_eeg: bool
) -> tuple[float, Clock | None]:
    """The user's, or else the one that the file states, or else that of its stamps."""
    if options.sfreq:
        return options.sfreq, _clock_at(options.sfreq, sheet, times, name, options)
    if (stated := _stated_rate(sheet)) and not times:
        return stated, None
    clock = clock_of(sheet, times, name, options, is_eeg)
    if not stated:
        return clock.sfreq, clock
    # Stamps that lie on a line hide no burst or loss, so they can only differ because the rows were resampled.
    is_even = np.ptp(clock.stamps - np.linspace(clock.stamps[0], clock.stamps[-1], len(clock.stamps))) * clock.sfreq < 1
    lowest, highest = (0.995, 1.005) if is_even else _BELIEVABLE
    rate = stated if lowest < clock.sfreq / stated < highest else clock.sfreq
    if rate != stated or abs(clock.sfreq / stated - 1) > _JITTER:
        notify(
            f"{name} states {stated:g} Hz, but its times show {clock.sfreq:.4g} rows a second. It is read at "
            f"{rate:.4g} Hz. To say otherwise, use --read sfreq=HZ."
        )
    return rate, replace(clock, sfreq=rate)


def start_of(sheet: Sheet, times: list[int], clock: Clock | None) -> float | None:
    """As `Reading.started`. A column of local times comes first, since Unix time does not tell the zone."""
    written = (read_times(sheet.text(at)[:1]) for at in times if not sheet.is_numeric(at))
    if found := next(filter(None, written), None):
        return float(found.seconds[0] if found.has_date else found.seconds[0] % DAY)
    return float(clock.stamps[0]) if clock and unit_as_date(clock.stamps[0]) == 1 else None


def other_clocks(sheet: Sheet, times: list[int], sfreq: float) -> dict[str, Clock]:
    with without_notices():
        found = {simplify(sheet.headers[at]): _clock_at(sfreq, sheet, [at], "", ReadOptions()) for at in times[1:]}
    return {header: clock for header, clock in found.items() if clock}


def is_rate_column(header: str) -> bool:
    return bool(re.fullmatch(_RATE_NAME, simplify(header)))


def _stated_rate(sheet: Sheet) -> float | None:
    """Above the header, in a header such as OpenViBE's 'Time:512Hz', or in a column. None if there are several."""
    cells = [f"fs {''.join(sheet.names(at)[:1])}" for at, header in enumerate(sheet.headers) if is_rate_column(header)]
    texts = [text for text in (*sheet.above, *sheet.headers, *cells) if not _OF_SOMETHING_ELSE.search(text)]
    rates = {float(rate) * (1000 if kilo else 1) for text in texts for rate, kilo in _STATED_RATE.findall(text)}
    return rates.pop() if len(rates) == 1 and 0 < min(rates) < _FASTEST else None


def _clock_at(sfreq: float, sheet: Sheet, times: list[int], name: str, options: ReadOptions) -> Clock | None:
    """The stamps still place events on their clock, unless the user gave the rate because they are wrong."""
    with suppress(BrainzooError):
        with without_notices():
            clock = clock_of(sheet, times, name, options, is_eeg=sfreq > _SUSPECT)
        if abs(clock.sfreq / sfreq - 1) < 2 * _JITTER:
            return replace(Clock.of(clock.stamps, name), sfreq=sfreq, unit=clock.unit)
    return None


def rate_of_device(
    sheet: Sheet, times: list[int], device: Device, stated: str, name: str, options: ReadOptions
) -> tuple[float, Clock | None]:
    """The device's own rate, which its stamps only check and choose among."""
    if options.sfreq:
        return options.sfreq, _clock_at(options.sfreq, sheet, times, name, options)
    rates = (
        (float(stated),) if stated.replace(".", "", 1).isdecimal() and 0 < float(stated) < _FASTEST else device.rates
    )
    if len(rates) == 1 and not times:
        return rates[0], None
    clock = clock_of(sheet, times, name, options, is_eeg=bool(rates))
    rate = min(rates, key=lambda each: abs(np.log(each / clock.sfreq)), default=clock.sfreq)
    finding = f"{device.name} samples at {rate:g} Hz, but its times show {clock.sfreq:.4g} rows a second."
    if clock.sfreq < rate / 2:
        raise BrainzooError(f"{finding} {device.too_slow or 'If that is right, use --read sfreq=HZ.'}")
    if clock.sfreq > (1 + 4 * _JITTER) * rate and not stated:  # rows can be lost, but not made up
        return clock.sfreq, clock
    if abs(clock.sfreq / rate - 1) > _JITTER:
        notify(f"{name}: {finding} It is read at {rate:g} Hz. To say otherwise, use --read sfreq=HZ.")
    return float(rate), replace(clock, sfreq=float(rate))


def _seconds(sheet: Sheet, column: int, name: str, options: ReadOptions, is_eeg: bool) -> tuple[np.ndarray, float]:
    """And the seconds in the column's unit."""
    if sheet.is_numeric(column):
        stamps = sheet.numbers(column)
        stated = to_si(options.time_unit, "s") or unit_in_header(sheet.headers[column])
        unit = stated or guess_time_unit(stamps, name, is_eeg)
        return stamps * unit, unit
    if not (written := read_times(sheet.text(column))):
        raise BrainzooError("its times are not numbers, times of day or ISO dates. Use --read sfreq=HZ.")
    return written.seconds, 1.0
