"""Tables beside a recording: its events and, in BIDS, its channels. They win over the recording's own."""

import re
from dataclasses import replace
from pathlib import Path

from brainzoo.common.errors import notify
from brainzoo.data.channels import Channel
from brainzoo.sources.events import LABEL_HEADERS, read_events
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.reading import AUXILIARY, Reading
from brainzoo.sources.sheets import read_sheet

TABLE_SUFFIXES = (".tsv", ".csv")
SIDECAR = re.compile(
    r"(.*[_.-])?(events|channels|optodes|electrodes|scans|sessions|participants|labels|texts)\.[ct]sv", re.IGNORECASE
)
_BIDS_NAME = re.compile(r"(sub-[a-zA-Z0-9]+(?:_[a-z]+-[a-zA-Z0-9]+)*)_(eeg|nirs)\.\w+")
_BIDS_BRAIN_TYPES = ("EEG", "NIRS", "ECOG", "SEEG")


def with_sidecars(reading: Reading, path: Path, options: ReadOptions) -> Reading:
    if channels := _find_bids(path, "channels"):
        reading = _with_channels(reading, channels)
    table = Path(options.events_table) if options.events_table else find_events(path)
    if table is None:
        return reading
    events = read_events(table, reading.sfreq, reading.clock, [options.markers] if options.markers else LABEL_HEADERS)
    if len(reading.events) and not events.agrees_with(reading.events, tolerance=1.5 / reading.sfreq):
        notify(
            f"{table.name} ({len(events)} events) disagrees with the markers in {path.name} "
            f"({len(reading.events)}). The table is used."
        )
    return replace(reading, events=events)


def find_events(path: Path) -> Path | None:
    """For `run1.edf`: `run1_events.tsv`, `run1.events.csv`, `run1.csv` or the like, in any letter case."""
    stem = path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
    stems = [stem, re.sub(r"[_-](eeg|nirs|raw)$", "", stem)]
    wanted = [f"{each}{joint}events{suffix}" for each in stems for joint in "_.-" for suffix in TABLE_SUFFIXES]
    if path.suffix.lower() not in TABLE_SUFFIXES:
        wanted += [stem + suffix for suffix in TABLE_SUFFIXES]
    beside = {each.name.casefold(): each for each in path.parent.iterdir()}
    if found := next((beside[name.casefold()] for name in wanted if name.casefold() in beside), None):
        return found
    # A table without the recording's name can only be meant for it where it is the folder's one recording.
    if path.is_dir():
        beside = {each.name.casefold(): each for each in path.iterdir()}
    alike = [each for each in beside.values() if each.suffix == path.suffix and not SIDECAR.fullmatch(each.name)]
    plain = next((beside[f"events{suffix}"] for suffix in TABLE_SUFFIXES if f"events{suffix}" in beside), None)
    if plain and not path.is_dir() and alike != [path]:
        notify(f"{plain} is not used, as it lies beside several recordings. Name it NAME_events{plain.suffix}.")
        plain = None
    return plain or _find_bids(path, "events")


def _find_bids(path: Path, suffix: str) -> Path | None:
    name = _BIDS_NAME.fullmatch(path.name)
    if name is None:
        return None
    if (own := path.with_name(f"{name[1]}_{suffix}.tsv")).exists():
        return own
    if not any((folder / "dataset_description.json").exists() for folder in path.absolute().parents[:4]):
        return None
    import mne
    from mne_bids import get_bids_path_from_fname

    # BIDS lets one table higher up in the tree serve many recordings.
    with mne.use_log_level("error"):
        inherited = get_bids_path_from_fname(path.absolute(), check=False).find_matching_sidecar(
            suffix, ".tsv", on_error="ignore"
        )
    return Path(inherited) if inherited else None


def _with_channels(reading: Reading, path: Path) -> Reading:
    sheet = read_sheet(path, ["name"])
    keys = [name.casefold() for name in sheet.text(sheet.require(["name"]))]

    def column(header: str) -> dict[str, str]:
        at = sheet.find([header])
        return {} if at is None else dict(zip(keys, sheet.text(at).tolist(), strict=True))

    types, units = column("type"), column("units")
    channels = tuple(
        channel
        if (types.get(channel.key) or "EEG").upper().startswith(_BIDS_BRAIN_TYPES)
        else Channel(channel.name, AUXILIARY)
        for channel in reading.channels
    )
    bad = {key: "marked bad" for key, status in column("status").items() if status.casefold() == "bad"}
    unit = next((units[each.key] for each in channels if each.type != AUXILIARY and units.get(each.key)), None)
    return replace(reading, channels=channels, bad=reading.bad | bad, sidecar_unit=unit)
