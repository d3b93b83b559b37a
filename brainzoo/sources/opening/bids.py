"""What BIDS says of a recording: which sidecars apply to it, and what they tell of its channels and optodes."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.files import read_text
from brainzoo.common.limits import MAX_TABLE_BYTES
from brainzoo.common.units import to_si
from brainzoo.data.channels import FNIRS, HAEMOGLOBIN, INTENSITY, OPTICAL_DENSITY, Channel, Channels
from brainzoo.sources.cleaning.brain_channels import AUXILIARY
from brainzoo.sources.cleaning.channel_names import describe
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.formats.optodes import geometry
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.opening.sheets import Sheet, read_sheet
from brainzoo.sources.options import ReadOptions

Row = dict[str, str]

DESCRIPTION_FILE = "dataset_description.json"
SPOOL_FOLDER = ".recording"  # where `record` keeps a run until it has ended
NAME = re.compile(r"(sub-[a-zA-Z0-9+]+(?:_[a-z]+-[a-zA-Z0-9+]+)*)_(eeg|nirs)\.\w+")
_BRAIN_TYPES = ("EEG", "NIRS", "ECOG", "SEEG")
_OPTICAL_TYPES = {
    "NIRSCWAMPLITUDE": INTENSITY,
    "NIRSCWOPTICALDENSITY": OPTICAL_DENSITY,
    "NIRSCWHBO": "hbo",
    "NIRSCWHBR": "hbr",
}
_CHANNEL_HEADERS = ("name", "type", "units", "status", "source", "detector", "wavelength_nominal")
# As converters copy them from a recording's annotations. Narrower than for those, since 'BAD' may be a class.
_BREAK = re.compile(r"(BAD_|New Segment/).*|((BAD|EDGE) )?boundary")


def with_channel_tables(reading: Reading, path: Path, options: ReadOptions) -> Reading:
    rows: list[Row] = [{} for _ in reading.channels]
    if channels := find_sidecar(path, "channels.tsv"):
        rows = _rows_of(reading.channels, channels)
        reading = _with_channels(reading, rows, channels.name)
    is_unplaced = any(each.type in FNIRS and not each.distance for each in reading.channels)
    if is_unplaced and options.distance_mm is None and (optodes := _read_optodes(path)):
        placed = (_placed(channel, row, optodes) for channel, row in zip(reading.channels, rows, strict=True))
        reading = replace(reading, channels=tuple(placed))
    return reading


def find_sidecar(path: Path, ending: str) -> Path | None:
    """BIDS's inheritance: the lowest file that has no entity but the recording's.

    MNE-BIDS's search also takes files with other entities, and ranks them by name whatever their level.
    """
    name = NAME.fullmatch(path.name)
    if name is None:
        return None
    if (own := path.with_name(f"{name[1]}_{ending}")).exists():
        return own
    entities = set(name[1].split("_"))
    folders = Path(os.path.abspath(path)).parents[:4]  # noqa: PTH100  # links stay, as git-annex keeps data elsewhere
    root = next((folder for folder in folders if (folder / DESCRIPTION_FILE).exists()), None)
    for folder in folders[: folders.index(root) + 1 if root else 1]:
        found = {each: set(each.name.split("_")[:-1]) for each in folder.glob(f"*_{ending}")}
        found = {each: keys for each, keys in found.items() if keys <= entities}
        if found:
            narrowest = max(found, key=lambda each: len(found[each]))
            if all(keys <= found[narrowest] for keys in found.values()):
                return narrowest
            notify(
                f"Several files in {folder} apply to {path.name}, so none is used: "
                f"{listing(sorted(each.name for each in found))}. Put the right one beside it as {own.name}."
            )
            return None
    return root / ending if root and (root / ending).exists() else _near_miss(path, entities, ending)


def _near_miss(path: Path, entities: set[str], ending: str) -> Path | None:
    """A table with an entity too many, beside a recording that it can only be meant for."""
    near = [each for each in path.parent.glob(f"*_{ending}") if entities < set(each.name.split("_")[:-1])]
    owners = {found[1] for each in path.parent.iterdir() if (found := NAME.fullmatch(each.name))}
    if len(near) != 1 or near[0].name.removesuffix(f"_{ending}") in owners:
        return None
    notify(f"{near[0].name} is taken to belong to {path.name}, although their names differ.")
    return near[0]


def without_breaks(events: Events, name: str, options: ReadOptions) -> Events:
    wanted = {event.casefold() for event in options.events} if isinstance(options.events, dict) else set()
    breaks = [label for label in np.unique(events.labels) if _BREAK.fullmatch(label) and label.casefold() not in wanted]
    if not breaks:
        return events
    notify(
        f"{name}: these events mark artefacts or breaks, and give no trials: {listing(breaks)}. "
        "To keep them, name them in 'events'."
    )
    return events.where(~np.isin(events.labels, breaks))


def bad_spans(events: Events, options: ReadOptions) -> tuple[tuple[float, float], ...]:
    wanted = {event.casefold() for event in options.events} if isinstance(options.events, dict) else set()
    labels = (label.casefold() for label in events.labels)
    bad = events.where(np.array([each.startswith("bad_") and each not in wanted for each in labels], bool))
    return tuple(zip(bad.onsets.tolist(), (bad.onsets + bad.durations).tolist(), strict=True))


def _rows_of(channels: Channels, path: Path) -> list[Row]:
    """Each channel's row of the table, or an empty one."""
    sheet = read_sheet(path, ["name"])
    columns = {key: sheet.text(at).tolist() for key in _CHANNEL_HEADERS if (at := sheet.find([key])) is not None}
    rows = [
        dict.fromkeys(_CHANNEL_HEADERS, "") | dict(zip(columns, cells, strict=True))
        for cells in zip(*columns.values(), strict=True)
    ]
    by_key = {row["name"].casefold(): row for row in rows}
    optical = [channel for channel in channels if channel.type in FNIRS]
    if not any(channel.key in by_key for channel in optical):
        by_key |= _optical_rows(optical, [row for row in rows if row["type"].upper() in _OPTICAL_TYPES])
    found = [by_key.get(channel.key, {}) for channel in channels]
    lost = [row for row in rows if row["status"].casefold() == "bad" and row not in found and _is_brain(row)]
    if lost:
        notify(
            f"{path.name} marks channels as bad that the recording lacks: {listing(row['name'] for row in lost)}. "
            "If it has them by other names, use --read exclude=NAME."
        )
    return found


def _optical_rows(channels: list[Channel], rows: list[Row]) -> dict[str, Row]:
    """SNIRF has no channel names, so a table may have any. Its optodes then tell, or else its order."""

    def measured(row: Row) -> str:
        kind = _OPTICAL_TYPES[row["type"].upper()]
        return kind if kind in HAEMOGLOBIN else row["wavelength_nominal"].partition(".")[0]

    by_name = {describe(row["name"].strip("[]()")).key: row for row in rows}
    by_optodes = {describe(f"{row['source']}_{row['detector']} {measured(row)}").key: row for row in rows}
    for by_key in (by_name, by_optodes):
        if all(channel.key in by_key for channel in channels):
            return by_key
    if [channel.name.rpartition(" ")[2] for channel in channels] != [measured(row) for row in rows]:
        return {}
    pairs = {(channel.pair, (row["source"], row["detector"])) for channel, row in zip(channels, rows, strict=True)}
    is_one_to_one = len(pairs) == len(dict(pairs)) == len({theirs for _, theirs in pairs})
    return {channel.key: row for channel, row in zip(channels, rows, strict=True)} if is_one_to_one else {}


def _is_brain(row: Row) -> bool:
    return (row.get("type") or "EEG").upper().startswith(_BRAIN_TYPES)


def _with_channels(reading: Reading, rows: list[Row], name: str) -> Reading:
    channels, bad, units, retyped = [], dict(reading.bad), [], False
    for channel, row in zip(reading.channels, rows, strict=True):
        if not _is_brain(row):
            channel = Channel(channel.name, AUXILIARY)
        elif channel.type == INTENSITY and _OPTICAL_TYPES.get(row.get("type", "").upper()) == OPTICAL_DENSITY:
            channel, retyped = replace(channel, type=OPTICAL_DENSITY), True
        if row.get("status", "").casefold() == "bad":
            bad[channel.key] = "marked bad"
        if channel.type != AUXILIARY and row.get("units"):
            units.append(row["units"])
        channels.append(channel)
    if retyped:
        notify(
            f"The recording says intensity, but by {name} it holds optical density, and is read so. "
            f"To say otherwise, use --read channel_type={INTENSITY}."
        )
    return replace(reading, channels=tuple(channels), bad=bad, sidecar_unit=next(iter(units), None))


def _read_optodes(recording: Path) -> dict[str, np.ndarray]:
    """Positions in metres by name: measured ones, or the template's where that places more."""
    path = find_sidecar(recording, "optodes.tsv")
    if path is None:
        return {}
    try:
        sheet = read_sheet(path, ["name"])
        optodes = max(_coordinates(sheet, ""), _coordinates(sheet, "template_"), key=len)
    except BrainzooError as error:
        notify(f"{path.name} is malformed, and was skipped: {error}")
        return {}
    if not optodes:
        return {}
    metres = _length_unit(find_sidecar(recording, "coordsystem.json"))
    if metres is None:
        notify(f"{path.name} is not used, as no coordsystem.json gives its NIRSCoordinateUnits as m, cm or mm.")
        return {}
    notify(f"Optode positions that {recording.name} lacks are taken from {path.name}.")
    return {name: position * metres for name, position in optodes.items()}


def _coordinates(sheet: Sheet, prefix: str) -> dict[str, np.ndarray]:
    columns = [sheet.find([prefix + axis]) for axis in "xyz"]
    points = np.column_stack([np.full(len(sheet), np.nan) if at is None else sheet.numbers(at) for at in columns])
    if np.isnan(points[:, 2]).all():  # a flat layout
        points[:, 2] = 0
    names = sheet.text(sheet.require(["name"])).tolist()
    return {name: point for name, point in zip(names, points, strict=True) if np.isfinite(point).all()}


def _length_unit(path: Path | None) -> float | None:
    try:
        return to_si(str(json.loads(read_text(path, MAX_TABLE_BYTES))["NIRSCoordinateUnits"]), "m") if path else None
    except (BrainzooError, ValueError, KeyError, TypeError):
        return None


def _placed(channel: Channel, row: Row, optodes: dict[str, np.ndarray]) -> Channel:
    source, _, detector = channel.pair.partition("_")
    source, detector = row.get("source") or source, row.get("detector") or detector
    if channel.type not in FNIRS or channel.distance or source not in optodes or detector not in optodes:
        return channel
    position, distance = geometry(optodes[source], optodes[detector])
    return replace(channel, position=position, distance=distance)
