"""Homer's `.nirs`, which is a MATLAB file."""

from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.units import to_si
from brainzoo.data.channels import INTENSITY
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.formats.clock import Clock
from brainzoo.sources.formats.matlab_files import read_matlab
from brainzoo.sources.formats.optodes import geometry, optical_channel
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.options import ReadOptions


def read(path: Path, options: ReadOptions) -> Reading:
    content = read_matlab(path, ["d", "t", "s", "SD", "CondNames"])
    if missing := [key for key in ("d", "t", "SD") if key not in content]:
        raise BrainzooError(f"it lacks Homer's variables {listing(missing)}.")
    probe, signal = content["SD"], np.asarray(content["d"], np.float64).T
    measurements, wavelengths = np.atleast_2d(probe["MeasList"]).astype(int), np.ravel(probe["Lambda"])
    positions = _positions(probe, measurements)
    channels = tuple(
        optical_channel(source, detector, INTENSITY, float(wavelengths[wavelength - 1]), positions)
        for source, detector, _, wavelength in measurements[:, :4].tolist()
    )
    sfreq = options.sfreq or Clock.of(np.ravel(content["t"]) * (to_si(options.time_unit, "s") or 1), path.name).sfreq

    # Homer marks an event that the user switched off with a negative number.
    is_on = np.reshape(content.get("s", np.zeros(0)), (signal.shape[-1], -1)) > 0
    samples, conditions = np.nonzero(np.diff(is_on.astype(int), axis=0, prepend=0) > 0)
    names = np.ravel(content.get("CondNames", []))
    labels = names[conditions] if len(names) == is_on.shape[1] else conditions + 1
    return Reading(signal, channels, sfreq, Events.of(samples / sfreq, labels))


def _positions(probe: dict[str, Any], measurements: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    if not np.size(probe.get("SrcPos", [])) or not np.size(probe.get("DetPos", [])):
        return None
    sources, detectors = np.atleast_2d(probe["SrcPos"]), np.atleast_2d(probe["DetPos"])
    metres = to_si(str(probe.get("SpatialUnit", "")), "m")
    if metres is None:
        # Older files name no unit, and are in centimetres or millimetres. Optodes are about 3 cm apart.
        distances = [
            geometry(sources[source - 1], detectors[detector - 1])[1] or 0 for source, detector in measurements[:, :2]
        ]
        metres = 1e-2 if np.median(distances) < 8 else 1e-3
    return sources * metres, detectors * metres
