"""From a table's column of times to its rate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.units import to_si
from brainzoo.sources.formats.clock import Clock, guess_time_unit, unit_in_header
from brainzoo.sources.formats.devices import Device
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.sheets import Sheet

_SUSPECT, _FASTEST = 2, 1e6  # Hz
_JITTER = 0.05  # of a rate; wireless headsets stamp samples when they arrive, in bursts


def clock_of(sheet: Sheet, times: list[int], name: str, options: ReadOptions, is_eeg: bool) -> Clock:
    if not times:
        raise BrainzooError("it has no column of times. State its rate with --read sfreq=HZ.")
    clock = Clock.of(_seconds(sheet, times[0], name, options, is_eeg), name)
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


def rate_of_device(
    sheet: Sheet, times: list[int], device: Device, stated: str, name: str, options: ReadOptions
) -> tuple[float, Clock | None]:
    """The device's own rate, which its stamps only check and choose among."""
    if options.sfreq:
        return options.sfreq, None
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


def _seconds(sheet: Sheet, column: int, name: str, options: ReadOptions, is_eeg: bool) -> np.ndarray:
    if sheet.is_numeric(column):
        stamps = sheet.numbers(column)
        stated = to_si(options.time_unit, "s") or unit_in_header(sheet.headers[column])
        return stamps * (stated or guess_time_unit(stamps, name, is_eeg))
    written = sheet.text(column)
    try:
        if len(written) and written[0].count(":") == 2 and not written[0].strip("0123456789:."):
            seconds = pd.to_timedelta(written).total_seconds().to_numpy()
            return seconds if np.isnan(seconds).any() else np.unwrap(seconds, period=24 * 3600)  # past midnight
        moments = pd.to_datetime(written, format="ISO8601", utc=True)
        return (moments - moments[0]).total_seconds().to_numpy()
    except (ValueError, OverflowError, IndexError):
        raise BrainzooError("its times are not numbers, times of day or ISO dates. Use --read sfreq=HZ.") from None
