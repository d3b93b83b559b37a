"""A folder or BIDS tree of recordings: who each belongs to, and one dataset of them all."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.names import as_name, find_subjects, natural_order
from brainzoo.common.outputs import refuse_half_moved
from brainzoo.common.progress import progress_bar
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import first_equal, join_groups
from brainzoo.data.table import UNNAMED_SUBJECT
from brainzoo.sources.finding.file_names import fields_of
from brainzoo.sources.formats.devices import device_of
from brainzoo.sources.labelling.file_labels import Entry, Lookup
from brainzoo.sources.logs.finding import is_log
from brainzoo.sources.opening import bids
from brainzoo.sources.opening.files import (
    HOW_TO_GET_IT_IN,
    READERS,
    is_nirx_folder,
    read_deferred,
    read_file,
    suffix_of,
)
from brainzoo.sources.opening.sidecars import SIDECAR, TABLE_SUFFIXES
from brainzoo.sources.options import ReadOptions

_SUBJECT = re.compile(r"(?<![a-z0-9])(?:sub-([a-z0-9+]+)|((?:sub|subj|subject|participant)[-_ ]?\d+))", re.IGNORECASE)
_SESSION = re.compile(r"(?<![a-z])(?:ses-([a-z0-9+]+)|((?:ses|session|day)[-_ ]?\d+))", re.IGNORECASE)
# As PhysioNet and the BCI competitions name their files: S001R04, A01T, B0103T.
_CODED = re.compile(r"S\d{3}(?=R\d\d\b)|[AB]\d\d(?=(\d\d)?[TE]\b)")
_LETTERED = re.compile(r"(?!p300|p600)(s|p|pp|pt|vp|id|pat|patient|user)[-_ ]?\d+", re.IGNORECASE)
_NOT_A_SUBJECT = re.compile(r"eeg|nirs|fnirs|raw|data|run[-_ ]?\d+", re.IGNORECASE)
_PART = re.compile(r"train(ing)?|test(ing)?|val(id(ation)?)?", re.IGNORECASE)
_LABELS_ARRAY = re.compile(r"(.*_)?(y|labels?|targets?)(_(train|test|val))?", re.IGNORECASE)
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype", "__MACOSX")
_SKIPPED_IN_BIDS = ("docs", "logs")
_BIDS_DATA = re.compile(r"sub-.+_(?:(?P<ours>eeg|nirs)|meg|ieeg|emg|motion|beh)\.[\w.]+")


@dataclass(frozen=True)
class Run:
    path: Path
    subject: str
    session: str
    name: str
    label: str = ""


def read_runs(runs: Sequence[Run], options: ReadOptions) -> Dataset:
    """Only the wanted subjects' files are opened. Of several files, none stays in memory."""
    named = {run.subject for run in runs}
    if options.subjects and UNNAMED_SUBJECT not in named:
        wanted = find_subjects(options.subjects, named)
        runs = [run for run in runs if run.subject in wanted]
    if len(runs) > 1 and options.events_table:
        raise BrainzooError("'events_table' is for one recording. In a folder, put NAME_events.tsv beside each.")
    parts = []
    with progress_bar("read", len(runs), shown=len(runs) > 1) as advance:
        for run in runs:
            parts.append(place((read_file if len(runs) == 1 else read_deferred)(run.path, options), run))
            advance(run.name)
    if any(map(len, parts)) and (empty := [run.name for run, part in zip(runs, parts, strict=True) if not len(part)]):
        notify(f"These recordings have no events, so they give no trials: {listing(empty)}.")
    _notify_of_namesakes(runs)
    guessed = natural_order(
        run.subject
        for run, part in zip(runs, parts, strict=True)
        if run.subject in part.subjects
        and "/" not in run.name
        and _LETTERED.match(run.name)
        and not _CODED.match(run.name)
    )
    if len(guessed) > 1 and not options.file_names:
        notify(
            f"By their names, the files are of {listing(guessed)}. If they are one person's, use --read subject=NAME."
        )
    return _with_copies_grouped(Dataset.concatenate(parts)) if len(parts) > 1 else parts[0]


def _notify_of_namesakes(runs: Sequence[Run]) -> None:
    """Where each class's folder counts its people from 1, patient 1 and control 1 would be taken for one person."""
    labels: dict[str, set[str]] = {}
    for run in runs:
        if run.label in run.name.split("/")[:1] and run.subject != UNNAMED_SUBJECT:
            labels.setdefault(run.subject, set()).add(run.label)
    if twice := natural_order(subject for subject, own in labels.items() if len(own) > 1):
        notify(
            f"The folders of several classes have files of {listing(twice)}, each of whom is taken to be one person. "
            "If they are different people, give a table with the columns file, subject and label as 'labels_table'."
        )


def _with_copies_grouped(data: Dataset) -> Dataset:
    originals = first_equal(data.fingerprints())
    copies = np.flatnonzero(data.recording_of_row[originals] != data.recording_of_row)
    if not len(copies):
        return data
    runs = natural_order(data.table["run"][copies])
    notify(f"These files repeat another's trials, and share their groups: {listing(runs)}. Remove the copies.")
    return data.with_columns(group=join_groups(data.groups_for(0), np.column_stack([originals[copies], copies])))


def place(data: Dataset, run: Run) -> Dataset:
    """Fill in the subject, session and run where the file itself does not state them."""
    table = data.table
    columns = {
        "subject": np.where(table["subject"] == UNNAMED_SUBJECT, run.subject, table["subject"]),
        "session": np.where(table["session"] == "", run.session, table["session"]),
        "run": np.where(table["run"] == "", run.name, table["run"]),
    }
    return replace(
        data.with_columns(**columns),
        recordings=tuple(
            replace(each, name=run.name, subject=run.subject, session=run.session, label=run.label)
            for each in data.recordings
        ),
    )


def describe_run(path: Path, root: Path | None = None, options: ReadOptions | None = None) -> Run:
    """Names like 'sub-01' and 'session2' say most. Failing those, the folders under `root` are subject and session."""
    relative = path.relative_to(root) if root else Path(path.name)
    pattern = options.file_names if options else None
    stated = fields_of(path, suffix_of(path) or "", pattern) if pattern else {}
    # A folder that gives the label, by the pattern or as one of .npy files, names no person.
    folders = [part for part in relative.parts[:-1] if part != stated.get("label")]
    inside = [part for part in folders if not (_NOT_A_SUBJECT.fullmatch(part) or _SESSION.fullmatch(part))]
    label, part = stated.get("label", ""), ""
    if suffix_of(path) == ".npy":
        part = next((each for each in inside if _PART.fullmatch(each)), "")
        inside = [each for each in inside if each != part]
        is_open = not (label or (options and (options.labels or options.labels_table)))
        classes = [each for each in inside if not (_names_a_person(each) or each in stated.values())]
        if is_open and classes:
            label = classes[-1]
            inside.remove(label)
    # Of the folders above, only a whole name counts: 'subject1_backup_of_everyone' may be anything.
    above = (root or path.parent).absolute().parts[:-4:-1]
    # A person's sessions may be called s1 and s2 too, so whoever states the person, or a folder, comes first.
    coded, lettered = (None if options and options.subject else each.match(path.name) for each in (_CODED, _LETTERED))
    subject = (
        stated.get("subject")
        or _first(_SUBJECT.search, (*folders, path.name))
        or _first(_SUBJECT.fullmatch, above)
        or (coded and coded[0])
        or next(iter(inside), lettered[0] if lettered and root else UNNAMED_SUBJECT)
    )
    session = stated.get("session") or (
        _first(_SESSION.search, relative.parts) or _first(_SESSION.fullmatch, above[:2]) or next(iter(inside[1:]), part)
    )
    return Run(path, subject, session, relative.as_posix(), as_name(label))


def _names_a_person(folder: str) -> bool:
    return bool(_SUBJECT.fullmatch(folder) or _LETTERED.fullmatch(folder))


def find_runs(root: Path, options: ReadOptions) -> list[Run]:
    refuse_half_moved(root)
    if any((root / bids.SPOOL_FOLDER).glob("*")):
        notify(
            f"A run in {root} is still being recorded, or was cut short. Repeating `brainzoo record` puts it in place."
        )
    paths = _of_datatype(_without_other_datatypes(list(recordings_in(root))), options.datatype)
    named = (options.events, options.texts, options.labels_table, options.events_table)
    tables_named = {Path(each).absolute() for each in named if isinstance(each, str)}
    paths = _arrays_or_others([path for path in paths if path.absolute() not in tables_named])
    # Beside other recordings, a MATLAB file is more likely a montage or a list of labels.
    paths = [path for path in paths if path.suffix.lower() != ".mat"] or paths
    tables = [path for path in paths if path.suffix.lower() in TABLE_SUFFIXES]
    if len(tables) < len(paths):
        paths = [path for path in paths if path not in tables]
        stems = {path.with_suffix("") for path in paths}
        if strays := [path.name for path in tables if path.with_suffix("") not in stems]:
            notify(f"These tables lie among recordings of another format, and are not read: {listing(strays)}.")
    paths = _of_one_task(_without_copies(paths), options.task)
    if not paths:
        raise BrainzooError(
            f"There are no recordings in {root}. The readable kinds are {listing(READERS, 30)}. {HOW_TO_GET_IT_IN}"
        )
    if {"eeg", "nirs"} <= {found["ours"] for path in paths if (found := _BIDS_DATA.fullmatch(path.name))}:
        notify(f"{root} has both EEG and NIRS, which are read as separate runs. Choose with --read datatype=eeg.")
    return [describe_run(path, root, options) for path in paths]


def as_tabled(runs: Sequence[Run], entries: Sequence[Entry]) -> list[Run]:
    """With the people and sessions that a table of files states. One of people may name them as their files are."""
    lookup, tabled = (
        Lookup({entry.file or entry.subject: entry for entry in entries if entry.file or not entry.session}),
        [],
    )
    for run in runs:
        entry = lookup.of_file(run.name)
        tabled.append(
            replace(run, subject=entry.subject or run.subject, session=entry.session or run.session) if entry else run
        )
    return tabled


def in_order_of_time(runs: Sequence[Run]) -> list[Run]:
    """Labels in folders or names sort a person's files by class. Numbers in the names may tell their true order."""
    by_person: dict[tuple[str, str], list[Run]] = {}
    for run in runs:
        by_person.setdefault((run.subject, run.session), []).append(run)
    ordered = []
    for own in by_person.values():
        # A label such as 'class2' is no part of the time.
        stems = [re.sub(rf"(?<![a-zA-Z0-9]){re.escape(run.label)}(?![0-9])", "", run.path.stem, count=1) for run in own]
        numbers = [tuple(map(int, re.findall(r"[0-9]{1,30}", stem))) for stem in stems]
        is_known = all(numbers) and len(set(numbers)) == len(own) and len(set(map(len, numbers))) == 1
        ordered += [own[at] for at in sorted(range(len(own)), key=numbers.__getitem__)] if is_known else own
    return ordered


def _arrays_or_others(paths: list[Path]) -> list[Path]:
    """Beside other recordings, .npy files are more likely features or labels. A table or two do not displace them."""
    arrays = [path for path in paths if path.suffix.lower() == ".npy"]
    others = [path for path in paths if path.suffix.lower() != ".npy"]
    are_notes = all(path.suffix.lower() in TABLE_SUFFIXES for path in others) and len(arrays) > 4 * len(others)
    beside_signals = {path.parent for path in arrays if path.stem.casefold().startswith(("x", "data"))}
    labels = [path.name for path in arrays if path.parent in beside_signals and _LABELS_ARRAY.fullmatch(path.stem)]
    if are_notes and labels:
        raise BrainzooError(
            f"{listing(labels)} seems to hold labels, and a .npy file is read as signal. Save both in one file, as "
            "with np.savez(FILE, X=X, y=y, sfreq=HZ), or put each trial into a folder that is named after its class."
        )
    return arrays if are_notes else others


def recordings_in(folder: Path) -> Iterator[Path]:
    return _walk(folder, set())


def _first(find: Callable[[str], re.Match[str] | None], names: Sequence[str]) -> str:
    return next((found[1] or found[2].lower() for name in names if (found := find(name))), "")


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    for name in natural_order(each.name for each in folder.iterdir()):
        path = folder / name
        if name.startswith((".", "~$")) or name in _SKIPPED_FOLDERS or SIDECAR.fullmatch(name):
            continue
        if name in _SKIPPED_IN_BIDS and (folder / bids.DESCRIPTION_FILE).exists():
            continue
        if suffix_of(path) == ".txt" and not (path.is_file() and device_of(path)):  # most are notes
            continue
        if is_nirx_folder(path) or (suffix_of(path) and not path.is_dir() and not is_log(path)):
            yield path
        elif path.is_dir():
            yield from _walk(path, visited)


def _without_other_datatypes(paths: list[Path]) -> list[Path]:
    """BIDS keeps muscle and other recordings in the formats of EEG, and only their names tell them apart."""
    named = {path: found for path in paths if (found := _BIDS_DATA.fullmatch(path.name))}
    others = [path for path, found in named.items() if not found["ours"]]
    if len(others) in (0, len(named)):
        return paths
    notify(f"These files hold neither EEG nor NIRS, and are not read: {listing(path.name for path in others)}.")
    return [path for path in paths if path not in named or named[path]["ours"]]


def _of_datatype(paths: list[Path], wanted: str | None) -> list[Path]:
    named = {path: found["ours"] for path in paths if (found := _BIDS_DATA.fullmatch(path.name))}
    return [path for path in paths if wanted is None or named.get(path, wanted) == wanted]


def _without_copies(paths: list[Path]) -> list[Path]:
    """One recording exported twice would put the same trials on both sides of a split."""
    by_stem: dict[Path, Path] = {}
    for path in sorted(paths, key=lambda path: list(READERS).index(suffix_of(path) or ".snirf")):
        by_stem.setdefault(path if path.is_dir() else path.with_suffix(""), path)
    kept = set(by_stem.values())
    if copies := [path.name for path in paths if path not in kept]:
        notify(f"These files have the name of a recording in another format, and are not read: {listing(copies)}.")
    return [path for path in paths if path in kept]


def _of_one_task(paths: list[Path], wanted: str | None) -> list[Path]:
    tasks = {path: found[1] for path in paths if (found := re.search(r"_task-([a-zA-Z0-9+]+)", path.name))}
    known = natural_order(tasks.values())
    if wanted is None:
        if len(known) > 1:
            notify(
                f"The recordings of several tasks are read together: {listing(known)}. Choose with --read task=NAME."
            )
        return paths
    if wanted not in known:
        raise unknown("task", wanted, known)
    return [path for path in paths if tasks.get(path) == wanted]
