"""Tables beside a recording: its events and, in BIDS, its channels and optodes. They win over the recording's own."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, first_line, notify
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.formats.devices import device_of
from brainzoo.sources.labelling.events import Events, without_artefacts
from brainzoo.sources.logs.finding import find_log, is_log
from brainzoo.sources.logs.placing import Anchors
from brainzoo.sources.logs.reading import are_annotations, read_events
from brainzoo.sources.logs.table import LABEL_HEADERS
from brainzoo.sources.opening import bids
from brainzoo.sources.options import ReadOptions

TABLE_SUFFIXES = (".tsv", ".csv")
SIDECAR = re.compile(
    r"(.*[_.-])?(events|channels|optodes|electrodes|scans|sessions|participants|labels|texts|intervalMarker)\.[ct]sv"
    r"|.*[_-]eve\.fif(\.gz)?",
    re.IGNORECASE,
)
_MNE_EVENTS = (*(f"{joint}eve.{kind}" for joint in "-_" for kind in ("fif", "fif.gz", "txt", "lst")), ".eve")


def with_sidecars(reading: Reading, path: Path, options: ReadOptions) -> Reading:
    reading = bids.with_channel_tables(reading, path, options)
    table = options.events_table or find_events(path)
    if not table and not len(reading.events):  # a log that nobody named does not replace the recording's own markers
        table = _find_log(path)
    elif not table and (log := _find_log(path)):
        notify(f"The events are the markers in {path.name}. To take {log.name}, use --read events_table=FILE.")
    return with_events(reading, table, path.name, options)


def names_a_column(path: Path, options: ReadOptions) -> bool:
    """Whether `markers` may be meant for a table beside the recording."""
    return bool(options.markers and (options.events_table or find_events(path) or _find_log(path)))


def with_events(reading: Reading, table: Any, name: str, options: ReadOptions) -> Reading:
    """table: a file, or the rows of MNE's events, or None."""
    if not table:
        return reading
    source, spans = "The array of events" if isinstance(table, tuple) else Path(table).name, ()
    if isinstance(table, tuple) or source.lower().endswith(_MNE_EVENTS):
        samples, _, codes = np.array(table if isinstance(table, tuple) else _read_mne_events(Path(table))).T
        events = Events.of((samples - reading.first_sample) / reading.sfreq, codes)
    else:
        headers = [options.markers] if options.markers else LABEL_HEADERS
        seconds = reading.signal.shape[-1] / reading.sfreq
        anchors = Anchors(seconds, None, reading.started, reading.events, options.events_start, reading.other_clocks)
        events = read_events(Path(table), reading.sfreq, reading.clock, headers, anchors, options.onsets)
    if bids.NAME.fullmatch(name):
        events, spans = bids.without_breaks(events, source, options), bids.bad_spans(events, options)  # type: ignore[assignment]
    elif not isinstance(table, tuple) and are_annotations(Path(table)):
        events, spans = without_artefacts(events, options)  # type: ignore[assignment]
    if len(reading.events) and not events.agrees_with(reading.events, tolerance=1.5 / reading.sfreq):
        notify(
            f"{source} ({len(events)} events) disagrees with the markers in {name} "
            f"({len(reading.events)}). The table is used."
        )
    return replace(reading, events=events, bad_spans=reading.bad_spans + spans)


def _read_mne_events(path: Path) -> np.ndarray:
    import mne

    try:
        return mne.read_events(path, verbose="error")
    except Exception as error:  # MNE fails on a damaged file in many ways
        raise BrainzooError(f"its events in {path.name} cannot be read ({first_line(error):.200}).") from error


def find_events(path: Path) -> Path | None:
    """For `run1.edf`: `run1_events.tsv`, `run1.csv`, MNE's `run1-eve.fif` or the like, in any letter case."""
    stem, _ = stems = _stems(path)
    wanted = [f"{each}{joint}events{suffix}" for each in stems for joint in "_.-" for suffix in TABLE_SUFFIXES]
    if path.suffix.lower() not in TABLE_SUFFIXES:
        wanted += [stem + suffix for suffix in TABLE_SUFFIXES]
    wanted += [each + ending for each in stems for ending in _MNE_EVENTS]
    beside = {each.name.casefold(): each for each in path.parent.iterdir()}
    # A device may write one recording twice, as run1.txt and run1.csv.
    named = (beside[name.casefold()] for name in wanted if name.casefold() in beside)
    if found := next((each for each in named if not (each.is_file() and device_of(each))), None):
        return found
    # A table without the recording's name can only be meant for it where it is the folder's one recording.
    if path.is_dir():
        beside = {each.name.casefold(): each for each in path.iterdir()}
    alike = [each for each in beside.values() if each.suffix == path.suffix and not SIDECAR.fullmatch(each.name)]
    plain = next((beside[f"events{suffix}"] for suffix in TABLE_SUFFIXES if f"events{suffix}" in beside), None)
    if plain and not path.is_dir() and alike != [path]:
        notify(f"{plain} is not used, as it lies beside several recordings. Name it NAME_events{plain.suffix}.")
        plain = None
    return plain or bids.find_sidecar(path, "events.tsv")


def _stems(path: Path) -> tuple[str, str]:
    stem = path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
    return stem, re.sub(r"[_-](eeg|nirs|raw)$", "", stem)


def _find_log(path: Path) -> Path | None:
    beside = {each.name.casefold(): each for each in path.parent.iterdir()}
    others = (each for each in beside.values() if each.suffix == path.suffix and each != path)
    is_alone = not path.is_dir() and all(SIDECAR.fullmatch(each.name) or is_log(each) for each in others)
    return find_log(path, set(_stems(path)), beside, is_alone)
