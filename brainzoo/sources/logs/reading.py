"""A file of events, of any kind, to events in a recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from brainzoo.common.files import check_file, read_text
from brainzoo.sources.formats.clock import Clock
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.logs import annotations, bcipy, psychopy
from brainzoo.sources.logs.log import MAX_LOG_BYTES, Log
from brainzoo.sources.logs.placing import Anchors, placed
from brainzoo.sources.logs.table import ONSET_HEADERS, from_table
from brainzoo.sources.opening.sheets import read_sheet


def read_events(
    path: Path,
    sfreq: float,
    clock: Clock | None,
    label_headers: Sequence[str],
    anchors: Anchors | None = None,
    onsets: str | None = None,
) -> Events:
    """onsets: the column of times, where it has no usual name."""
    log = _read_log(path, sfreq, label_headers, onsets)
    return placed(log, replace(anchors or Anchors(), clock=clock), path.name)


def are_annotations(path: Path) -> bool:
    return path.suffix.lower() in (".edf", ".bdf") or path.name.lower().endswith(annotations.MNE_ENDINGS)


def head_of(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(1 << 14).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")


def _read_log(path: Path, sfreq: float, label_headers: Sequence[str], onsets: str | None) -> Log:
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf", ".fif", ".gz", ".log", ".txt"):
        check_file(path, MAX_LOG_BYTES)
    if suffix in (".edf", ".bdf"):
        return annotations.from_edf(path)
    if suffix in (".fif", ".gz") or (suffix == ".txt" and head_of(path).startswith("# MNE-Annotations")):
        return annotations.from_mne(path)
    if suffix == ".log" and psychopy.starts_like_a_log(head_of(path)):
        return psychopy.from_own_log(read_text(path, MAX_LOG_BYTES), path, label_headers, onsets)
    if path.name.lower().endswith(bcipy.TRIGGERS_FILE) and "target " in head_of(path):
        return bcipy.from_triggers(read_text(path, MAX_LOG_BYTES), path)
    sheet = read_sheet(path, [*[onsets or ""] * bool(onsets), *ONSET_HEADERS, *psychopy.OWN_HEADERS])
    if psychopy.is_own_table(sheet) and (
        "." in (onsets or "") or sheet.find([onsets] if onsets else ONSET_HEADERS) is None
    ):
        return psychopy.from_own_table(sheet, path.name, label_headers, onsets)
    return from_table(sheet, sfreq, label_headers, onsets)
