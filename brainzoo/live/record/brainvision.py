"""A run of EEG as BrainVision's three files, with its BIDS sidecars. Its samples are moved, and never copied."""

import os
from pathlib import Path
from typing import Any

from brainzoo.common.outputs import write_atomically
from brainzoo.live.record.spool import SAMPLE, Device
from brainzoo.sources.formats.mne_objects import SIMULATED_MARK


def about(device: Device) -> dict[str, Any]:
    return {
        "EEGReference": "n/a",
        "PowerLineFrequency": device.mains or "n/a",
        "SoftwareFilters": "n/a",
        "EEGChannelCount": len(device.channels),
        "RecordingType": "continuous",
    }


def tables(device: Device) -> dict[str, list[dict[str, Any]]]:
    return {"channels": [{"name": each.name, "type": "EEG", "units": "uV"} for each in device.channels]}


def write(samples: Path, stem: Path, device: Device, simulated: bool) -> None:
    """stem: the path without a suffix. The header comes last, since readers go by it."""
    data, frame = stem.with_suffix(".eeg"), SAMPLE.itemsize * len(device.channels)
    if samples.exists():
        os.truncate(samples, samples.stat().st_size // frame * frame)
        samples.replace(data)
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={data.name}\n"
    markers = f"Brain Vision Data Exchange Marker File, Version 1.0\n\n{common}\n[Marker Infos]\n"
    write_atomically(stem.with_suffix(".vmrk"), markers.encode())
    names = [each.name.replace(",", r"\1") for each in device.channels]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *[f"; {SIMULATED_MARK}"] * simulated,
        f"\n{common}MarkerFile={stem.name}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(names)}\nSamplingInterval={1e6 / device.sfreq!r}",
        "\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]",
        *(f"Ch{number}={name},,1,\N{MICRO SIGN}V" for number, name in enumerate(names, start=1)),
    ]
    write_atomically(stem.with_suffix(".vhdr"), "\n".join([*header, ""]).encode())
