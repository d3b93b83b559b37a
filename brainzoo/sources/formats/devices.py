"""Text exports of particular devices, known by their first lines. A new device is one entry in `DEVICES`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import EEG, UNKNOWN
from brainzoo.sources.options import ReadOptions

_HEAD_BYTES = 1 << 14
_NUMBER = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"

# From the file's lines, to lines that begin with one header row.
Tidy = Callable[[list[str], ReadOptions], list[str]]


@dataclass(frozen=True)
class Device:
    """Patterns ignore letter case."""

    name: str
    signature: str  # found in the start of its files
    signals: str  # the headers of its brain channels; a group in it is the channel's name
    rates: tuple[float, ...] = ()  # in Hz, of which the time stamps choose one
    stated_rate: str = ""  # finds the rate above the header row
    markers: tuple[str, ...] = ()  # the first of these columns that there is holds the events
    events: str = ".+"  # the markers that are events
    tidy: Tidy | None = None
    kind: str = EEG
    unit: str = "uV"
    too_slow: str = ""  # the remedy, where it wrote fewer rows than it took samples
    is_own: Callable[[str], bool] | None = None  # for files that no signature can tell, by their start


def _headed(headers: list[str], rows: list[str], delimiter: str) -> list[str]:
    return [delimiter.join(headers), *rows]


def _exg(count: int) -> list[str]:
    return [f"EXG Channel {number}" for number in range(count)]


def _openbci(lines: list[str], _: ReadOptions) -> list[str]:
    """Before version 5 its program wrote no header row."""
    rows = [line for line in lines if line.strip() and not line.startswith("%")]
    if not rows or not re.match(_NUMBER, rows[0]):
        return rows
    cells = [cell.strip() for cell in rows[0].split(",")]
    times = ["Timestamp (Formatted)"] * any(":" in cell for cell in cells)
    times += ["Timestamp"] * bool(re.fullmatch(r"\d{10,13}(\.\d*)?", cells[-1]))
    stated = re.search(r"channels = (\d{1,3})\b", "".join(lines[:10]))
    count = int(stated[1]) if stated else len(cells) - 4 - len(times)  # three of motion follow the EEG
    others = [f"Aux {number}" for number in range(len(cells) - 1 - count - len(times))]
    return _headed(["Sample Index", *_exg(count), *others, *times], rows, ",")


# The EEG channels by the number of columns, wherever all boards of that width agree in BrainFlow 5.24.
_BRAINFLOW_CHANNELS = {7: 4, 8: 4, 13: 8, 14: 8, 15: 4, 24: 8, 27: 23, 32: 16, 34: 24, 131: 128}
_BRAINFLOW_CHANNELS |= dict.fromkeys((35, 36, 38, 62), 32) | dict.fromkeys((70, 94), 64)
_GALEA_IN_BRAINFLOW = 29
_GALEA = ["Package", *(f"Face {number}" for number in range(8)), *(f"EXG Channel {number}" for number in range(16))]
_UNICORN_IN_BRAINFLOW = 19
_UNICORN = [f"EEG {number}" for number in range(1, 9)]


def _brainflow(lines: list[str], options: ReadOptions) -> list[str]:
    """It writes no header row. On most boards a counter comes first, the EEG next, and the time and the marker last."""
    delimiter = "\t" if "\t" in lines[0] else ","
    width = lines[0].count(delimiter) + 1
    first = {_UNICORN_IN_BRAINFLOW: _UNICORN, _GALEA_IN_BRAINFLOW: _GALEA}.get(width)
    count = _BRAINFLOW_CHANNELS.get(width) or len(options.channels or ())
    if not first and not 0 < count <= width - 3:
        raise BrainzooError(
            f"it is BrainFlow's, but its {width} columns do not tell the board. If its EEG follows the first column, "
            "as BoardShim.get_eeg_channels shows, name those channels with --read channels=[...]. Otherwise give the "
            "file a header row."
        )
    first = first or ["Package", *_exg(count)]
    others = [f"Other {number}" for number in range(width - len(first) - 2)]
    return _headed([*first, *others, "Timestamp", "Marker"], lines, delimiter)


def _unicorn_columns(head: str) -> list[str]:
    """Without a header row: eight of EEG, any of motion, a counter or the battery, a flag of 1, and the trigger."""
    try:
        rows = np.array([[float(cell) for cell in line.split(",")] for line in head.splitlines()[:6]])
    except ValueError:
        return []
    if len(rows) < 3 or not 10 <= rows.shape[1] <= 19 or not np.isfinite(rows).all() or np.abs(rows).max() > 1e15:
        return []
    counts, is_still = (np.diff(rows, axis=0) == 1).all(axis=0), np.ptp(rows, axis=0) == 0
    is_status = counts | (is_still & (rows[0] > 1) & (rows[0] <= 100))
    for first, flag in ((first, first + between) for first in (14, 11, 8) for between in (2, 1)):
        if 0 <= (rest := rows.shape[1] - flag - 1) <= 2 and is_status[first:flag].all() and (rows[:, flag] == 1).all():
            last = ["Trigger"] if rest == 2 or (rest and not (rows[:, -1] % 1).any() and not rows[:, -1].all()) else []
            return [*_UNICORN, *(f"Aux {at}" for at in range(8, rows.shape[1] - len(last))), *last]
    return []


def _unicorn(lines: list[str], _: ReadOptions) -> list[str]:
    headers = _unicorn_columns("\n".join(lines[:6]))
    return _headed(headers, lines, ",") if headers else lines


def _bcipy(lines: list[str], _: ReadOptions) -> list[str]:
    """Its column 'timestamp' counts the samples."""
    return [re.sub(r"^timestamp", "Sample Index", line) for line in lines[2:3]] + lines[3:]


def _emotiv(lines: list[str], _: ReadOptions) -> list[str]:
    """Its older program lists the columns inside the first line."""
    if labels := re.search(r"labels:([^,;]*)", lines[0]):
        return _headed(labels[1].split(), lines[1:], ",")
    return lines[1:] if lines[0].lower().startswith("title") else lines


def _shimadzu(lines: list[str], _: ReadOptions) -> list[str]:
    """One row says each column's channel, the next its kind, and an earlier one each channel's optodes."""
    at = next((at for at, line in enumerate(lines) if line.startswith("Time(sec)")), 0)
    if not at:
        raise BrainzooError("it is Shimadzu's, but has no row that starts with 'Time(sec)'.")
    optodes = re.findall(r"\((\d+),(\d+)\)", next((line for line in lines[:at] if re.match(r"\(\d+,\d+\)", line)), ""))
    kinds, above = [each.strip() for each in lines[at].split("\t")], lines[at - 1].split("\t")
    headers = []
    for column, kind in enumerate(kinds):
        channel = re.fullmatch(r"ch-\s*(\d{1,4})", above[column].strip() if column < len(above) else "")
        number = int(channel[1]) if channel else 0
        pair = "S{}_D{}".format(*optodes[number - 1]) if 0 < number <= len(optodes) else f"ch{number}"
        ending = {"oxyHb": "hbo", "deoxyHb": "hbr"}.get(kind, kind)
        headers.append(f"{pair} {ending}" if channel else kind)
    # A letter after a mark tells what the operator did, such as Z for setting the zero.
    rows = [re.sub(r"^((?:[^\t]*\t){2}\s*\d+)[A-Z]", r"\1", line) for line in lines[at + 1 :]]
    return _headed(headers, rows, "\t")


DEVICES = (
    Device(
        "OpenBCI",
        r"\A%(OpenBCI|OBCI)|\ASample Index, ?EXG Channel",
        r"E[XE]G Channel \d+",
        rates=(125, 200, 250, 500, 1000, 1600, 2000),
        stated_rate=r"%Sample Rate = ([\d.]+)",
        markers=("Marker Channel", "Marker"),
        tidy=_openbci,
    ),
    Device(
        "BrainFlow",
        rf"\A(?:{_NUMBER}[\t,]){{4,}}[12]\d{{9}}\.\d+[\t,]{_NUMBER}\s",
        r"EXG Channel \d+|EEG \d",
        rates=(125, 200, 250, 256, 500, 512, 1000, 1600, 2000),
        markers=("Marker",),
        tidy=_brainflow,
    ),
    Device(
        "Emotiv",
        r"\Atitle:.*(headset|sampling)|\bEEG\.Counter\b",
        r"(?:EEG\.)?([A-Z]{1,3}(?:\d{1,2}|z))",
        rates=(128, 256),
        stated_rate=r"sampling(?: rate)?: ?(?:eeg_)?(\d+)",
        markers=("MarkerValueInt", "MARKER"),
        tidy=_emotiv,
    ),
    Device(
        "Mind Monitor",
        r"\ATimeStamp\b.*\b(RAW|Delta)_TP9\b",
        r"RAW_(\w+)",
        rates=(220, 256, 500),
        markers=("Elements",),
        events="/Marker/.+",
        too_slow="In the app, set the recording interval to Constant.",
    ),
    Device(
        "Unicorn",
        r"\A.*\bEEG 8\W+(Acc.*\b(Validation Indicator|VALID)|ACC X|GYR X|Gyroscope X"
        r"|Battery Level|Counter\W+Validation|CNT|BAT|VALID|DT|STATUS)\b",
        r"EEG \d",
        rates=(250,),
        markers=("Trigger", "TRIG", "STATUS", "Marker"),
        tidy=_unicorn,
        is_own=lambda head: bool(_unicorn_columns(head)),
    ),
    Device(
        "BciPy",
        r"\Adaq_type,.*\s+sample_rate,",
        r"(?!Sample Index|.*timestamp|TRG|Trigger).+",
        stated_rate=r"sample_rate,([\d.]+)",
        tidy=_bcipy,
    ),
    Device(
        "Shimadzu",
        r"\A\s*\[File Information\]",
        r".+ hb[or]",
        markers=("Mark",),
        tidy=_shimadzu,
        kind=UNKNOWN,  # each name says its own
        unit="mM",  # times centimetres of path
    ),
)


def device_of(path: Path) -> Device | None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    # The signatures are plain ASCII, so this finds them in any encoding.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    found = (x for x in DEVICES if re.search(x.signature, text, re.IGNORECASE) or (x.is_own and x.is_own(text)))
    return next(found, None)
