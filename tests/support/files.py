"""Small files in the formats that devices write, with known content."""

import struct
import warnings
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

SHARED = Path(__file__).parents[3] / "shared" / "data"
LIGHT = 1 + 0.01 * np.random.default_rng(0).standard_normal((400, 4))  # 40 s at 10 Hz: two pairs, two wavelengths
EEG = 20 * np.random.default_rng(1).standard_normal((3, 1000))  # 10 s at 100 Hz, in microvolts


@contextmanager
def notices():
    """Yields a list that holds, afterwards, all notices as one text."""
    told = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield told
    told.append("\n".join(str(each.message) for each in caught))


def write_snirf(path, changes=None, signal=LIGHT, measurement=None):
    """Events 'a' at 5 and 25 s and 'b' at 15 s. `changes` sets datasets under /nirs, or drops them with None."""
    content = {
        "data1/dataTimeSeries": signal,
        "data1/time": np.arange(len(signal)) / 10,
        "metaDataTags/TimeUnit": "s",
        "metaDataTags/LengthUnit": "mm",
        "probe/wavelengths": [760.0, 850.0],
        "probe/sourcePos3D": [[0.0, 0, 0]],
        "probe/detectorPos3D": [[30.0, 0, 0], [0, 40, 0]],
        "stim1/name": "a",
        "stim1/data": [[5.0, 4, 1], [25, 4, 1]],
        "stim2/name": "b",
        "stim2/data": [[15.0, 4, 1]],
    }
    for column in range(signal.shape[1]):
        fields = {"sourceIndex": 1, "detectorIndex": column // 2 + 1, "wavelengthIndex": column % 2 + 1, "dataType": 1}
        fields |= measurement(column) if measurement else {}
        content |= {f"data1/measurementList{column + 1}/{key}": value for key, value in fields.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file["formatVersion"] = "1.1"
        file.update({f"nirs/{key}": value for key, value in (content | (changes or {})).items() if value is not None})
    return path


def write_edf(path, signal=EEG, unit="uV", names=("C3", "Cz", "C4")):
    """16-bit records of one second at 100 Hz, in steps of 0.01 `unit`."""
    count, records = len(names), signal.shape[1] // 100
    head = [(0, 8), ("X", 80), ("X", 80), ("01.01.20", 8), ("00.00.00", 8), (256 * (count + 1), 8), ("", 44)]
    head += [(records, 8), (1, 8), (count, 4), *((name, 16) for name in names)]
    for field in [("", 80), (unit, 8), (-300, 8), (300, 8), (-30000, 8), (30000, 8), ("", 80), (100, 8), ("", 32)]:
        head += [field] * count
    digital = np.round(100 * signal).astype("<i2").reshape(count, records, 100).transpose(1, 0, 2)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(str(value).ljust(width) for value, width in head).encode() + digital.tobytes())
    return path


def write_xdf(path, *streams):
    """Each stream is (name, type, declared rate, stamps, samples, description as XML)."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (name, kind, rate, stamps, samples, description) in enumerate(streams, start=1):
        is_text, stream_id = isinstance(samples, list), struct.pack("<I", number)
        fields = {
            "name": name,
            "type": kind,
            "channel_count": 1 if is_text else samples.shape[1],
            "nominal_srate": rate,
        }
        fields |= {"channel_format": "string" if is_text else "double64", "desc": description}
        header = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        rows = [
            struct.pack("<Bd", 8, stamp)
            + (bytes([1, len(row)]) + row.encode() if is_text else row.astype("<f8").tobytes())
            for stamp, row in zip(stamps, samples, strict=True)
        ]
        parts.append(chunk(2, stream_id + f"<info>{header}</info>".encode()))
        parts.append(chunk(3, stream_id + struct.pack("<BI", 4, len(rows)) + b"".join(rows)))
        parts.append(chunk(6, stream_id + b"<info><sample_count>0</sample_count></info>"))
    path.write_bytes(b"".join(parts))
    return path


def write_neuroscan(path, counts, names, width, sfreq=100):
    """`counts` is (channel, time) in steps of 0.1 µV. The header's count of samples is 0, as in many real files."""
    data = counts.T.astype(f"<i{width // 8}").tobytes()
    header = bytearray(900)
    for offset, layout, value in [
        (370, "H", len(names)),
        (376, "H", sfreq),
        (886, "i", 900 + 75 * len(names) + len(data)),
    ]:
        struct.pack_into(f"<{layout}", header, offset, value)
    for number, name in enumerate(names):
        electrode = bytearray(name.encode().ljust(75, b"\0"))
        struct.pack_into("<ff", electrode, 19, np.cos(number), np.sin(number))
        struct.pack_into("<f", electrode, 59, 20.48)
        struct.pack_into("<f", electrode, 71, 1)
        header += electrode
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + data + struct.pack("<Bii", 2, 0, 0))
    return path
