"""The channels that the header of a Lab Streaming Layer stream describes, whether it is recorded or live."""

import re
from typing import Any

import numpy as np

from brainzoo.data.channels import (
    EEG,
    FNIRS,
    HAEMOGLOBIN,
    INTENSITY,
    OPTICAL_DENSITY,
    UNKNOWN,
    Channel,
    Channels,
    placeholder_names,
)
from brainzoo.sources.cleaning.brain_channels import AUXILIARY
from brainzoo.sources.cleaning.channel_names import describe
from brainzoo.sources.formats.optodes import geometry

Stream = dict[str, Any]

STREAM_TYPES = {"eeg": EEG, "nirs": INTENSITY, "fnirs": INTENSITY}
# Streams name their channels' types as XDF, SNIRF, NIRx or MNE does.
_CHANNEL_TYPES = {"intensity": INTENSITY, "dod": OPTICAL_DENSITY, **{kind: kind for kind in (EEG, *FNIRS)}}
_CHANNEL_TYPES |= {"nirs_raw": INTENSITY, "nirs_od": OPTICAL_DENSITY, "nirs_hbo": "hbo", "nirs_hbr": "hbr"}
MARKER_TYPES = ("marker", "markers", "annotations")
# mne_lsl gives a unit as a power of ten.
_MNE_PREFIXES, _MNE_BASES = {"0": "", "-3": "m", "-6": "u", "-9": "n"}, {EEG: "V", "hbo": "M", "hbr": "M"}
_AUXILIARY_TYPES = (
    *MARKER_TYPES,
    *("eog", "heog", "veog", "ecg", "emg", "aux", "trigger", "stim", "accelerometer", "gyroscope"),
    *("resp", "bio", "gsr", "ppg", "temperature", "eyegaze", "pupil", "nirs_frame", "nirs_hbt"),
    *("hbt", "h2o", "lipid", "sto2", "bfi", "mua", "musp", "fnirs_fd_phase", "fnirs_fd_ac_amplitude"),
)
_PAIR = re.compile(r"(?<![\d.])S?(\d{1,4})\s*[-_]\s*D?(\d{1,4})(?!\d)")


def field(node: Any, key: str) -> str:
    values = node.get(key) if isinstance(node, dict) else None
    return values[0].strip() if values and isinstance(values[0], str) else ""


def children(node: Any, *path: str) -> list[Any]:
    nodes = [node]
    for key in path:
        nodes = [child for each in nodes if isinstance(each, dict) for child in each.get(key, [])]
    return nodes


def labels_of(stream: Stream) -> list[str]:
    return [field(node, "label") for node in children(stream["info"], "desc", "channels", "channel")]


def channels_of(stream: Stream, signal: np.ndarray) -> Channels:
    """From the header of an LSL stream, recorded or live, in pyxdf's form."""
    info = stream["info"]
    kind = STREAM_TYPES.get(field(info, "type").casefold(), UNKNOWN)
    described = children(info, "desc", "channels", "channel")
    if len(described) == len(signal):
        optodes = optodes_of(info)
        channels = [
            _channel(node, name, kind, optodes)
            for node, name in zip(described, placeholder_names(len(signal)), strict=True)
        ]
        # 'misc' is no brain signal where other channels say that they are.
        declared = [field(node, "type").casefold() for node in described]
        if set(declared) & set(_CHANNEL_TYPES):
            channels = [
                Channel(each.name, AUXILIARY) if own == "misc" else each
                for each, own in zip(channels, declared, strict=True)
            ]
    else:
        channels = [Channel(name, kind) for name in placeholder_names(len(signal))]

    # Devices append motion sensors and frame counters to their light channels, without saying which are which.
    is_vague = [channel.type == INTENSITY and channel.wavelength is None for channel in channels]
    is_signed = signal.min(axis=1) < -np.median(np.abs(signal), axis=1) / 2
    if any(channel.wavelength or channel.type in HAEMOGLOBIN for channel in channels):
        demoted, new_type = is_vague, AUXILIARY
    else:
        demoted, new_type = (is_vague & is_signed, AUXILIARY) if is_signed.mean() < 0.5 else (is_vague, UNKNOWN)
    return tuple(
        Channel(each.name, new_type) if demote else each for each, demote in zip(channels, demoted, strict=True)
    )


def _channel(node: Any, placeholder: str, kind: str, optodes: dict[str, np.ndarray]) -> Channel:
    label, declared = field(node, "label") or placeholder, field(node, "type").casefold()
    if declared in _AUXILIARY_TYPES:
        return Channel(label, AUXILIARY)
    kind, unit = _CHANNEL_TYPES.get(declared, kind), field(node, "unit") or None
    if unit in _MNE_PREFIXES and kind in _MNE_BASES:
        unit = _MNE_PREFIXES[unit] + _MNE_BASES[kind]
    named, wavelength = describe(label, kind, unit), _number(field(node, "wavelen") or field(node, "wavelength"))
    kind = named.type if named.type in HAEMOGLOBIN else kind
    source, detector = field(node, "source").removeprefix("S"), field(node, "detector").removeprefix("D")
    # NIRx's programs state the pair only in the label, as in '3-4:12'.
    if not (source and detector) and kind in FNIRS and (pair := _PAIR.search(label)):
        source, detector = str(int(pair[1])), str(int(pair[2]))
    if not (source and detector and (wavelength or kind in HAEMOGLOBIN)):
        if wavelength and kind in FNIRS and kind not in HAEMOGLOBIN and not named.wavelength:
            stem = re.sub(rf"\W*{wavelength:.0f}\s*(nm)?\W*$", "", label)
            return Channel(f"{stem} {wavelength:.0f}", kind, None, wavelength=wavelength)
        return named
    source, detector = f"S{source}", f"D{detector}"
    is_placed = source in optodes and detector in optodes
    position, distance = geometry(optodes[source], optodes[detector]) if is_placed else (None, None)
    distance = distance or _number(field(node, "distance")) / 1000 or None
    if kind in HAEMOGLOBIN:
        return Channel(f"{source}_{detector} {kind}", kind, unit, position, None, distance)
    return Channel(f"{source}_{detector} {wavelength:.0f}", kind, None, position, wavelength, distance)


def _number(text: str) -> float:
    found = re.match(r"\d{1,9}(\.\d*)?", text)
    return float(found[0]) if found else 0.0


def optodes_of(info: Any) -> dict[str, np.ndarray]:
    """Positions in metres, by 'S1' or 'D1'. XDF has them in millimetres."""
    optodes = {}
    for node in children(info, "desc", "optodes", "optode") + children(info, "desc", "probes", "probe"):
        letter = field(node, "function")[:1].upper()
        for location in children(node, "location"):
            if any(written := [field(location, axis) for axis in "XYZ"]):
                position = np.array([float(each or 0) for each in written]) / 1000
                optodes[letter + field(node, "label").removeprefix(letter)] = position
    for letter, kind in (("S", "source"), ("D", "detector")):  # as NIRx lists them
        for number, node in enumerate(children(info, "desc", "montage", "optodes", f"{kind}s", kind), start=1):
            for location in children(node, "location"):
                optodes[f"{letter}{number}"] = np.array([float(field(location, axis) or 0) for axis in "xyz"]) / 1000
    return optodes
