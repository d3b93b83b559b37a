"""Small files as devices and other programs write them. All signals are noise."""

import struct
from datetime import datetime, timedelta

import h5py
import numpy as np
import scipy.io


def noise(n_channels, n_times, seed=0):
    """In microvolts, to two decimals."""
    return (20 * np.random.default_rng(seed).standard_normal((n_channels, n_times))).round(2)


def marks(n_times, codes):
    """`codes` by sample."""
    line = np.zeros(n_times, int)
    line[list(codes)] = list(codes.values())
    return line


def rows(columns, delimiter=","):
    n_rows = max(len(each) for each in columns if not np.isscalar(each))
    columns = [[each] * n_rows if np.isscalar(each) else each for each in columns]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def table(columns, above="", delimiter=","):
    return above + delimiter.join(columns) + "\n" + rows(columns.values(), delimiter)


def stamps(n_times, sfreq, burst=1):
    """Unix times, the same for each burst of samples."""
    return [f"{1.7e9 + at // burst * burst / sfreq:.6f}" for at in range(n_times)]


def clock(seconds):
    return (datetime(2024, 1, 1, 23, 59, 59) + timedelta(seconds=seconds)).isoformat(" ", "milliseconds")


def openbci(seconds=6):
    count = 250 * seconds
    columns = {"Sample Index": np.arange(count) % 256}
    columns |= {f"EXG Channel {at}": 30000 + each for at, each in enumerate(noise(8, count))}
    columns |= {"Accel Channel 0": noise(1, count, 1)[0], "Not Used": 0, "Digital Channel 0 (D11)": 0, "Other": 192}
    columns |= {
        "Timestamp": stamps(count, 250, 10),
        "Marker Channel": marks(count, {250 * s: 2 - s % 2 for s in range(1, seconds)}),
    }
    columns["Timestamp (Formatted)"] = [clock(at / 250) for at in range(count)]
    return table(
        columns, "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n%Board = Cyton\n", ", "
    )


def old_openbci():
    above = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 200.0 Hz\n%First Column = SampleIndex\n"
    times = [[clock(at / 200)[11:] for at in range(400)], 1_700_000_000_000 + 5 * np.arange(400)]
    return above + rows([np.arange(400) % 200, *noise(4, 400), *noise(3, 400, 1), *times], ", ")


def brainflow(width=24, n_channels=8, sfreq=250, first=1):
    count = 2 * sfreq
    others = noise(width - n_channels - 2, count, 1)
    return rows(
        [
            *others[:first],
            *noise(n_channels, count),
            *others[first:],
            stamps(count, sfreq, 5),
            marks(count, {sfreq: 3}) * 1.0,
        ],
        "\t",
    )


def emotiv(seconds=20, contact=4, motion=False):
    count, sites = 128 * seconds, ("AF3", "T7", "Pz", "T8", "AF4")
    codes = marks(count, {128 * second: 8 + second // 2 % 2 for second in range(1, min(seconds, 16), 2)})
    columns = {"Timestamp": stamps(count, 128), "EEG.Counter": np.arange(count) % 128, "EEG.Interpolated": 0}
    columns |= {f"EEG.{site}": 4200 + each for site, each in zip(sites, noise(5, count), strict=True)}
    columns |= {"EEG.RawCq": np.arange(count) * 7 % 900, "EEG.Battery": 3, "MarkerType": np.where(codes, "1", "")}
    columns |= {
        "MarkerValueInt": np.where(codes, codes.astype(str), ""),
        "EEG.MarkerHardware": 0,
        "CQ.Pz": np.resize(contact, count),
    }
    columns |= {"MOT.MagZ": np.where(np.arange(count) % 4 == 2, "0.06", "")} if motion else {}
    return table(
        columns, "title:demo, headset type:INSIGHT, channels:22, sampling rate:eeg_128;mot_32, version:2.2, \n"
    )


def old_emotiv():
    above = "title:demo, recorded:01.01.13, sampling:128, labels:COUNTER AF3 F7 RAW_CQ CQ_AF3 GYROX MARKER , chan:7\n"
    return above + rows(
        [np.arange(256) % 128, *(4200 + noise(2, 256)), 500, 4, noise(1, 256, 1)[0], marks(256, {128: 5})]
    )


def mind_monitor(rate=256):
    sites, count = ("TP9", "AF7", "AF8", "TP10"), 5 * 256
    columns = {"TimeStamp": [clock(at // 12 * 12 / rate) for at in range(count)]}
    columns |= {f"Alpha_{site}": each for site, each in zip(sites, noise(4, count, 1), strict=True)}
    columns |= {f"RAW_{site}": 800 + each for site, each in zip(sites, noise(4, count), strict=True)}
    lines = table(columns | {"AUX_RIGHT": 800, "HeadBandOn": 1, "HSI_TP9": 1, "Battery": 80}).splitlines()
    events = {1024: "/Marker/2", 768: "/Marker/1", 600: "/muse/elements/blink", 512: "/Marker/2", 256: "/Marker/1"}
    for sample, event in events.items():
        lines.insert(1 + sample, clock(sample / rate) + "," * 13 + event)
    return "\n".join([lines[0] + ",Elements", *lines[1:], ""])


def unicorn(has_header=True):
    columns = {f"EEG {at + 1}": each for at, each in enumerate(noise(8, 500))}
    motion = (f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ")
    columns |= dict(zip(motion, noise(6, 500, 1), strict=True))
    columns |= {
        "Battery Level": 66.7,
        "Counter": 1 + np.arange(500),
        "Validation Indicator": 1,
        "Trigger": marks(500, {250: 4}),
    }
    return table(columns) if has_header else rows(columns.values())


def unicorn_recorder(has_header=False, without=()):
    columns = {f"EEG {at + 1}": each for at, each in enumerate(noise(8, 500))}
    columns |= dict(
        zip((f"{sensor} {axis}" for sensor in ("ACC", "GYR") for axis in "XYZ"), noise(6, 500, 1), strict=True)
    )
    columns |= {"CNT": 1.0 + np.arange(500), "BAT": 86.67, "VALID": 1.0, "DT": abs(noise(1, 500, 2)[0]) + 0.005}
    columns = {name: each for name, each in columns.items() if name[:3] not in without} | {
        "STATUS": marks(500, {250: 4})
    }
    return table(columns) if has_header else rows(columns.values())


def bcipy(seconds=2):
    columns = {"timestamp": 1 + np.arange(300 * seconds)} | dict(
        zip(("Fz", "Pz"), noise(2, 300 * seconds), strict=True)
    )
    columns |= {"TRG": 0, "lsl_timestamp": (3421.25 + np.arange(300 * seconds) / 300).round(6)}
    return table(columns, "daq_type,DSI-24\nsample_rate,300.0\n")


def shimadzu():
    above = (
        " [File Information]\t\t [Data Line]\t6\nName\tdemo\n(1,3)(5,3)\n"
        + "\t" * 4
        + "\t".join(["ch- 1"] * 3 + ["ch- 2"] * 3)
    )
    above += "\nTime(sec)\tTask\tMark\tCount" + "\toxyHb\tdeoxyHb\ttotalHb" * 2 + "\n"
    mark = ["0Z", *marks(400, {100: 1, 200: 1, 300: 1})[1:]]
    return above + rows(
        [[f"{0.075 * at:10.3f}" for at in range(400)], 0, mark, 0, *(noise(6, 400) / 1e4).round(6)], "\t"
    )


def write_edf_plus(path, signals, sfreq=100, events=(), starts=None, unit="uV"):
    """`signals` by name, in steps of 0.1 `unit`. `starts` are the records' times, which make it an EDF+D."""
    is_bdf, n_records = path.suffix == ".bdf", len(next(iter(signals.values()))) // sfreq
    kind, width = ("BDF", 3) if is_bdf else ("EDF", 2)
    names = [*signals, f"{kind} Annotations"]
    head = [
        ("\xffBIOSEMI" if is_bdf else 0, 8),
        ("X X X X", 80),
        ("Startdate X X X X", 80),
        ("01.01.20", 8),
        ("00.00.00", 8),
    ]
    head += [
        (256 * (len(names) + 1), 8),
        (f"{kind}+{'D' if starts else 'C'}", 44),
        (n_records, 8),
        (1, 8),
        (len(names), 4),
    ]
    head += [(name, 16) for name in names]
    for value, size in [("", 80), (unit, 8), (-3000, 8), (3000, 8), (-30000, 8), (30000, 8), ("", 80)]:
        head += [(value, size)] * len(names)
    head += [(sfreq, 8)] * len(signals) + [(30, 8)] + [("", 32)] * len(names)
    content = "".join(str(value).ljust(size) for value, size in head).encode("latin-1")
    digital = np.round(10 * np.array(list(signals.values()))).astype("<i4").reshape(len(signals), n_records, sfreq)
    for record, start in enumerate(starts or range(n_records)):
        content += digital[:, record].copy().view("u1").reshape(-1, 4)[:, :width].tobytes()
        lists = [f"+{start}\x14\x14", *(f"+{at}\x14{label}\x14" for at, label in events if start <= at < start + 1)]
        content += "\0".join(lists).encode().ljust(30 * width, b"\0")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def write_gdf(path, signals, events, sfreq=250):
    """Version 1.25, in steps of 0.1 µV. `events` are codes by second."""
    count, n_records = len(signals), len(next(iter(signals.values()))) // sfreq
    content = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2020010100000000"
    content += struct.pack("<q44xqIII", 256 * (count + 1), n_records, 1, 1, count)
    content += b"".join(name.encode().ljust(16) for name in signals) + b" " * 80 * count + b"uV".ljust(8) * count
    content += b"".join(
        struct.pack(kind, value) * count for kind, value in [("<d", -3e3), ("<d", 3e3), ("<q", -30000), ("<q", 30000)]
    )
    content += b" " * 80 * count + struct.pack("<I", sfreq) * count + struct.pack("<I", 3) * count + bytes(32 * count)
    content += (
        np.round(10 * np.array(list(signals.values())))
        .astype("<i2")
        .reshape(count, n_records, sfreq)
        .transpose(1, 0, 2)
        .tobytes()
    )
    content += struct.pack("<BHBI", 1, sfreq, 0, len(events))
    path.write_bytes(
        content
        + (sfreq * np.array(list(events)) + 1).astype("<u4").tobytes()
        + np.array(list(events.values()), "<u2").tobytes()
    )
    return path


def write_brainvision(path, markers):
    """Three channels at 250 Hz. `markers` are each a type and a description, by second."""
    noise(3, 2500).T.astype("<f4").tofile(path.with_suffix(".eeg"))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    lines = [
        f"Mk{number}={marker},{250 * second + 1},1,0" for number, (second, marker) in enumerate(markers.items(), 1)
    ]
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n" + "\n".join(lines)
    )
    common += f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
    common += "NumberOfChannels=3\nSamplingInterval=4000\n"
    channels = "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=C3,,1\nCh2=Cz,,1\nCh3=C4,,1\n"
    path.write_text(f"Brain Vision Data Exchange Header File Version 1.0\n{common}{channels}")
    return path


def cell(items):
    array = np.empty((1, len(items)), object)
    for at, item in enumerate(items):
        array[0, at] = item
    return array


def structs(**fields):
    return np.rec.fromarrays([cell(each) for each in fields.values()], names=list(fields))


def write_eeglab_epochs(path, epochs):
    """Trials from -0.2 to 0.8 s at 100 Hz. Each of `epochs` has its events' types by millisecond."""
    events = [
        (kind, 100.0 * at + 21 + ms / 10, at + 1.0) for at, each in enumerate(epochs) for ms, kind in each.items()
    ]
    numbers = iter(range(1, len(events) + 1))
    content = {"nbchan": 3.0, "trials": float(len(epochs)), "pnts": 100.0, "srate": 100.0, "xmin": -0.2, "xmax": 0.79}
    content |= {"data": noise(3, 100 * len(epochs)).reshape(3, 100, -1), "chanlocs": structs(labels=["C3", "Cz", "C4"])}
    content["event"] = structs(**dict(zip(("type", "latency", "epoch"), zip(*events, strict=True), strict=True)))
    content["epoch"] = structs(
        event=[np.array([next(numbers) for _ in each], float) for each in epochs],
        eventlatency=[cell([float(ms) for ms in each]) for each in epochs],
        eventtype=[cell(list(each.values())) for each in epochs],
    )
    scipy.io.savemat(path, content, appendmat=False)
    return path


def write_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).astype(float).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path
