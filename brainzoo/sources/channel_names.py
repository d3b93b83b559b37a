"""What a channel's name says about it, for formats that say nothing else."""

import re

from brainzoo.data.channels import EEG, INTENSITY, UNKNOWN, Channel

_OPTICAL = re.compile(r"S(\d+)[\W_]*D(\d+)[\W_]+(?:(\d{3,4})(?:\.\d+)?\s*(?:nm)?|(hbo|hbr))", re.IGNORECASE)
_HAEMOGLOBIN = re.compile(r"(.+)[\W_](hbo|hbr)", re.IGNORECASE)
_TEN_TWENTY = re.compile(r"(eeg[\W_]*)?(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i)(\d{1,2}|z)|eeg[\W_]*\d+", re.IGNORECASE)
_NOT_BRAIN = re.compile(
    r"eog|ecg|ekg|emg|^[vh]eo$|\baux|^acc|gyro|^resp|^gsr|^ppg|batter|^(trig|stim|status|counter|marker)", re.IGNORECASE
)


def describe(name: str, kind: str = UNKNOWN, unit: str | None = None) -> Channel:
    """A channel of type `kind`, or of the type its name shows. Optical ones get MNE's spelling, 'S1_D2 760'."""
    if optical := _OPTICAL.fullmatch(name.strip()):
        source, detector, wavelength, chromophore = optical.groups()
        spelt = f"S{int(source)}_D{int(detector)} {wavelength or chromophore.lower()}"
        if chromophore:
            return Channel(spelt, chromophore.lower(), unit)
        return Channel(spelt, INTENSITY if kind == UNKNOWN else kind, unit, wavelength=float(wavelength))
    if haemoglobin := _HAEMOGLOBIN.fullmatch(name):
        return Channel(name, haemoglobin[2].lower(), unit)
    return Channel(name, EEG if kind == UNKNOWN and _TEN_TWENTY.fullmatch(name) else kind, unit)


def is_auxiliary(name: str) -> bool:
    """Eyes, muscles and triggers give a class away without any brain activity, so they reach no model."""
    return bool(_NOT_BRAIN.search(name.replace("_", " ")))
