"""Writing SNIRF."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from brainzoo.data.channels import HAEMOGLOBIN, INTENSITY, OPTICAL_DENSITY
from brainzoo.sources.formats.optodes import optical_channel
from brainzoo.sources.formats.snirf import CONTINUOUS_WAVE, SIMULATED_TAG
from brainzoo.sources.labelling.events import Events

_PROCESSED, _LABELS = 99999, {OPTICAL_DENSITY: "dOD", "hbo": "HbO", "hbr": "HbR"}
_USUAL_WAVELENGTHS = [760.0, 850.0]  # the format wants some, even for haemoglobin


class Measurement(NamedTuple):
    source: int  # both count from 1
    detector: int
    kind: str
    wavelength: float | None

    @property
    def name(self) -> str:
        return optical_channel(*self, None).name


def as_snirf(
    signal: np.ndarray,
    sfreq: float,
    measurements: Sequence[Measurement],
    positions: tuple[np.ndarray, np.ndarray],
    tags: Mapping[str, str],
    simulated: bool,
    events: Events | None = None,
) -> bytes:
    """`signal` is `(channel, time)`, and `positions` has the sources' and the detectors', in metres."""
    tags = {**tags, "LengthUnit": "m", "TimeUnit": "s", "FrequencyUnit": "Hz"}
    tags |= {SIMULATED_TAG: "true"} if simulated else {}
    wavelengths = sorted({each.wavelength for each in measurements if each.wavelength}) or _USUAL_WAVELENGTHS
    content = io.BytesIO()  # HDF5 crashes the process if it meets a full disk
    with h5py.File(content, "w") as file:
        file["formatVersion"] = "1.1"
        nirs = file.create_group("nirs")
        nirs.update({f"metaDataTags/{key}": value for key, value in tags.items()})
        nirs.update(
            {"probe/wavelengths": wavelengths, "probe/sourcePos3D": positions[0], "probe/detectorPos3D": positions[1]}
        )
        nirs["data1/dataTimeSeries"] = signal.T.astype(np.float32)
        nirs["data1/time"] = np.arange(signal.shape[1]) / sfreq
        for number, each in enumerate(measurements, start=1):
            nirs.create_group(f"data1/measurementList{number}").update(_fields(each, wavelengths))
        for number, label in enumerate(np.unique(events.labels) if events else (), start=1):
            assert events is not None
            own = events.where(events.labels == label)
            nirs[f"stim{number}/name"] = str(label)
            nirs[f"stim{number}/data"] = np.column_stack([own.onsets, own.durations, np.ones(len(own))])
    return content.getvalue()


def _fields(measurement: Measurement, wavelengths: list[float]) -> dict[str, Any]:
    source, detector, kind, wavelength = measurement
    numbers = {"sourceIndex": source, "detectorIndex": detector, "dataTypeIndex": 1}
    numbers["wavelengthIndex"] = wavelengths.index(wavelength) + 1 if wavelength else 1
    numbers["dataType"] = CONTINUOUS_WAVE if kind == INTENSITY else _PROCESSED
    texts = {} if kind == INTENSITY else {"dataTypeLabel": _LABELS[kind]}
    texts |= {"dataUnit": "M"} if kind in HAEMOGLOBIN else {}
    return {key: np.int32(each) for key, each in numbers.items()} | texts
