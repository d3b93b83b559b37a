"""What a channel's name says about it, for formats that say nothing else."""

import re

from brainzoo.data.channels import EEG, INTENSITY, UNKNOWN, Channel
from brainzoo.data.spellings import electrode_of
from brainzoo.sources.cleaning.brain_channels import why_left_out

_OPTICAL = re.compile(r"S(\d+)[\W_]*D(\d+)[\W_]+(?:(\d{3,4})(?:\.\d+)?\s*(?:nm)?|(hbo|hbr))", re.IGNORECASE)
_HAEMOGLOBIN = re.compile(
    r"(?<![a-z0-9])(?:(?P<hbo>hbo2?|o2hb|oxy-?hb)|(?P<hbr>hbr|hhb|deoxy-?hb))(?![a-z0-9])", re.IGNORECASE
)
_TEN_TWENTY = re.compile(r"(eeg[\W_]*)?(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i)(\d{1,2}|z)|eeg[\W_]*\d+", re.IGNORECASE)
_ONLY_NUMBERED = re.compile(r"[amn]\d+", re.IGNORECASE)  # an ear among electrodes, but anything by itself
# Without punctuation, and the likeliest to hold the events first.
TRIGGER_NAMES = (
    *("sti014", "sti101", "status", "trigger", "mark", "markervalueint", "marker", "markers", "trig", "triggers"),
    *("event", "events", "eventmarker", "stim", "markerhardware"),
)


def describe(name: str, kind: str = UNKNOWN, unit: str | None = None) -> Channel:
    """A channel of type `kind`, or of the type its name shows. Optical ones get MNE's spelling, 'S1_D2 760'."""
    if optical := _OPTICAL.fullmatch(name.strip()):
        source, detector, wavelength, chromophore = optical.groups()
        spelt = f"S{int(source)}_D{int(detector)} {wavelength or chromophore.lower()}"
        if chromophore:
            return Channel(spelt, chromophore.lower(), unit)
        return Channel(spelt, INTENSITY if kind == UNKNOWN else kind, unit, wavelength=float(wavelength))
    if len(found := list(_HAEMOGLOBIN.finditer(name))) == 1:
        return Channel(name, str(found[0].lastgroup), unit)
    is_electrode = _TEN_TWENTY.fullmatch(name) or (electrode_of(name) and not _ONLY_NUMBERED.fullmatch(name))
    return Channel(name, EEG if kind == UNKNOWN and is_electrode else kind, unit)


def is_auxiliary(name: str) -> bool:
    """By its name alone. `why_left_out` also knows a file's other channels."""
    return bool(why_left_out([Channel(name)])[0])


def is_marker_channel(name: str) -> bool:
    return re.sub(r"[\W_]+", "", name.casefold()) in TRIGGER_NAMES
