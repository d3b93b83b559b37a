"""Text exports of particular devices, known by their first lines. A new device is one entry in `DEVICES`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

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


# By the number of columns: Muse and the like, Ganglion, Cyton, Cyton with Daisy, and FreeEEG.
_BRAINFLOW_CHANNELS = {7: 4, 8: 4, 15: 4, 24: 8, 32: 16, 35: 32, 131: 128}
_UNICORN_IN_BRAINFLOW = 19
_UNICORN = [f"EEG {number}" for number in range(1, 9)]


def _brainflow(lines: list[str], options: ReadOptions) -> list[str]:
    """It writes no header row. A counter comes first, the EEG next, and the time and the marker last."""
    delimiter = "\t" if "\t" in lines[0] else ","
    width = lines[0].count(delimiter) + 1
    count = _BRAINFLOW_CHANNELS.get(width) or len(options.channels or ())
    if not 0 < count <= width - 3 and width != _UNICORN_IN_BRAINFLOW:
        raise BrainzooError(
            f"it is BrainFlow's, but its {width} columns do not tell the board. Name the EEG channels, which follow "
            "the first column, with --read channels=[...]."
        )
    first = _UNICORN if width == _UNICORN_IN_BRAINFLOW else ["Package", *_exg(count)]
    others = [f"Other {number}" for number in range(width - len(first) - 2)]
    return _headed([*first, *others, "Timestamp", "Marker"], lines, delimiter)


def _unicorn(lines: list[str], _: ReadOptions) -> list[str]:
    if not re.match(_NUMBER, lines[0]):
        return lines
    motion = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    headers = [*_UNICORN, *motion, "Battery Level", "Counter", "Validation Indicator", "Trigger"]
    return _headed(headers[: lines[0].count(",") + 1], lines, ",")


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
        # Without a header row, it is known by its 17 columns, which end in a counter and a flag of 1.
        r"\A.*\bEEG 8\W+Acc.*\b(Validation Indicator|VALID)\b"
        rf"|\A(?:(?:{_NUMBER}, ?){{15}}\d+(?:\.0*)?, ?1(?:\.0*)?(?:, ?\d+)?\s+){{3}}",
        r"EEG \d",
        rates=(250,),
        markers=("Trigger", "TRIG", "Marker"),
        tidy=_unicorn,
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
    return next((each for each in DEVICES if re.search(each.signature, text, re.IGNORECASE)), None)
