"""A run of fNIRS as SNIRF, with its BIDS sidecars."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.outputs import write_atomically
from brainzoo.data.channels import HAEMOGLOBIN, INTENSITY, OPTICAL_DENSITY, Channel, without_kind
from brainzoo.live.record.spool import SAMPLE, Device
from brainzoo.sources.formats.snirf_writing import Measurement, as_snirf

_BIDS_TYPES = {
    INTENSITY: ("NIRSCWAMPLITUDE", "V"),
    OPTICAL_DENSITY: ("NIRSCWOPTICALDENSITY", "unitless"),
    "hbo": ("NIRSCWHBO", "mol/L"),
    "hbr": ("NIRSCWHBR", "mol/L"),
}


@dataclass(frozen=True)
class Montage:
    measurements: list[Measurement]
    optodes: dict[str, tuple[float, float, float] | None]  # all sources, then all detectors

    @classmethod
    def of(cls, device: Device) -> "Montage":
        """SNIRF knows a channel only by its optodes' numbers. Pairs whose names give none are numbered in turn."""
        channels = device.channels
        if vague := [each.name for each in channels if each.type not in HAEMOGLOBIN and not each.wavelength]:
            raise BrainzooError(
                f"It does not say the wavelengths of {listing(vague, 4)}. Name its channels like 'S1_D1 760', with "
                "--read channels=[...]."
            )
        found = [re.fullmatch(r"S([1-9]\d{0,3})_D([1-9]\d{0,3})", each.pair) for each in channels]
        pairs = list(dict.fromkeys(map(_pair_of, channels)))
        ends = [
            (int(own[1]), int(own[2])) if own and all(found) else (pairs.index(_pair_of(each)) + 1,) * 2
            for each, own in zip(channels, found, strict=True)
        ]
        counts = dict(zip("SD", np.max(ends, axis=0).tolist(), strict=True))
        names = [f"{letter}{number}" for letter, count in counts.items() for number in range(1, count + 1)]
        return cls(
            [Measurement(*own, each.type, each.wavelength) for own, each in zip(ends, channels, strict=True)],
            {name: device.optodes.get(name) if all(found) else None for name in names},
        )

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.measurements]

    def positions(self, letter: str) -> np.ndarray:
        return np.array([place or (0.0, 0.0, 0.0) for name, place in self.optodes.items() if name[0] == letter])


def _pair_of(channel: Channel) -> str:
    return without_kind(channel.name) if channel.type in HAEMOGLOBIN else channel.pair


def about(device: Device) -> dict[str, Any]:
    montage = Montage.of(device)
    return {
        "NIRSChannelCount": len(device.channels),
        "NIRSSourceOptodeCount": len(montage.positions("S")),
        "NIRSDetectorOptodeCount": len(montage.positions("D")),
    }


def tables(device: Device) -> dict[str, list[dict[str, Any]]]:
    montage = Montage.of(device)
    channels: list[dict[str, Any]] = [
        {
            "name": each.name,
            "type": _BIDS_TYPES[each.kind][0],
            "source": f"S{each.source}",
            "detector": f"D{each.detector}",
            "wavelength_nominal": each.wavelength,
            "units": _BIDS_TYPES[each.kind][1],
        }
        for each in montage.measurements
    ]
    optodes = [
        {"name": name, "type": "source" if name[0] == "S" else "detector"}
        | dict(zip("xyz", place or (None,) * 3, strict=True))
        | dict.fromkeys(f"template_{axis}" for axis in "xyz" if not all(montage.optodes.values()))
        for name, place in montage.optodes.items()
    ]
    return {"channels": channels, "optodes": optodes}


def write(samples: Path, stem: Path, device: Device, simulated: bool) -> None:
    values, montage = np.fromfile(samples, SAMPLE), Montage.of(device)
    signal = values[: len(values) // len(device.channels) * len(device.channels)].reshape(-1, len(device.channels))
    tags = {"SubjectID": stem.name.partition("_")[0], "MeasurementDate": "unknown", "MeasurementTime": "unknown"}
    positions = montage.positions("S"), montage.positions("D")
    content = as_snirf(signal.T, device.sfreq, montage.measurements, positions, tags, simulated)
    write_atomically(stem.with_suffix(".snirf"), content)
