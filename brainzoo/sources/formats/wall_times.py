"""Times as a clock shows them: dates, and times of day."""

import re
from dataclasses import dataclass

import numpy as np

from brainzoo.sources.formats.clock import DAY

_OF_DAY = r"^(?:.*[\sT])?(\d{1,3}):(\d\d(?:\.\d+)?)(?::(\d\d(?:[.,]\d+)?))?\s*([AaPp])?\.?[Mm]?\.?$"
_ISO = re.compile(r"\d{4}-\d\d-\d\d[\sT]\d\d:")


@dataclass(frozen=True)
class WallTimes:
    seconds: np.ndarray  # since 1970, or else since the first one's midnight; NaN where a cell is empty
    has_date: bool
    zone: float = 0.0  # the seconds by which the first one says that it is ahead of UTC
    has_seconds: bool = True


def read_times(written: np.ndarray) -> WallTimes | None:
    """None where they are something else. Only ISO dates count, since others may have the day or the month first."""
    import pandas as pd

    is_filled = written != ""
    if not is_filled.any() or ":" not in (first := str(written[is_filled][0])):
        return None
    seconds, cells = np.full(len(written), np.nan), pd.Series(written[is_filled])
    if _ISO.match(first):
        try:
            moments = pd.to_datetime(cells, format="ISO8601", utc=True)
            seconds[is_filled] = (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
            ahead = pd.Timestamp(first).utcoffset()
        except (ValueError, OverflowError):
            return None
        return WallTimes(seconds, True, ahead.total_seconds() if ahead else 0.0)
    parts = cells.str.extract(re.compile(_OF_DAY, re.ASCII))
    if parts[0].isna().any():
        return None
    hours, half = parts[0].astype(float).to_numpy(), parts[3].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    rest = 60 * parts[1].astype(float) + parts[2].fillna("0").str.replace(",", ".").astype(float)
    of_day = 3600 * hours + rest.to_numpy()
    seconds[is_filled] = of_day + DAY * np.cumsum(np.diff(of_day, prepend=of_day[0]) < -DAY / 2)  # past midnight
    return WallTimes(seconds, False, has_seconds=bool(parts[2].notna().any() or (half != "").any()))
