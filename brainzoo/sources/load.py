"""From whatever a user calls their data to a Dataset."""

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.names import as_name
from brainzoo.common.paths import as_path, exists
from brainzoo.common.yaml_text import read_yaml
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import COLUMNS
from brainzoo.sources.labelling.file_labels import find_participants, has_column, read_labels
from brainzoo.sources.labelling.trials import define_trials, with_tables_read
from brainzoo.sources.opening.arrays import KEYS, from_arrays
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.unused_options import OF_FORMATS, notify_of_unused

NAMED = (
    "adhd_children",
    "eegmat",
    "eegmmidb",
    "feis",
    "finemi",
    "karaone",
    "lights_in_the_brain",
    "moabb",
    "muse_game",
    "muse_n170",
    "openfnirs",
    "pereira2018",
    "sam40",
    "sherlock",
    "ssvep_exo",
    "thielen2021",
    "tufts_fnirs2mw",
    "uci_pictures",
)
DESCRIPTION_FILE = "dataset.yaml"


def load_dataset(source: Any, y: Any = None, **details: Any) -> Dataset:
    """Read recordings or trials.

    Args:
        source: The name of a public dataset, `name:folder` for a local copy of one, a file, a folder, a YAML file, MNE
            Epochs or Raw, an array `(trial, channel, time)`, or a list of any of these.
        y: The labels of an array, or the name of the column that holds them.
        **details: What the source does not say of itself, such as `sfreq`, `channels` and `group`, and reading options
            such as `epoch`, `events` and `subjects`.

    Returns:
        A dataset with a row for each trial.

    Examples:
        >>> data = brainzoo.load_dataset("thielen2021", subjects=[5])
    """
    details = {key: value for key, value in {"y": y, **details}.items() if value is not None}
    details = _with_mne_events(details)
    if isinstance(source, Dataset) and not details:
        return source
    if isinstance(source, list | tuple) and source and _is_whole(source[0]):
        subjects = details.pop("subjects", ())
        return load_dataset(Dataset.concatenate([load_dataset(part, **details) for part in source]), subjects=subjects)
    if isinstance(source, str | os.PathLike):
        if isinstance(details.get("y"), str) and "markers" not in details:  # the column that holds the labels
            details["markers"] = details.pop("y")
        return load_source(ReadOptions.parse({**details, "source": os.fspath(source)}))

    is_arrays = isinstance(source, Mapping) or not _is_whole(source)
    own_keys = KEYS if is_arrays else ("y", *COLUMNS)
    own = {key: details.pop(key) for key in list(details) if key in own_keys}
    for key in details:
        if key not in ReadOptions.model_fields:
            raise unknown("key", key, [*own_keys, *ReadOptions.model_fields])
    options = ReadOptions.parse(details)
    if is_arrays or isinstance(source, Dataset):
        unusable = (
            OF_FORMATS
            if is_arrays
            else (*OF_FORMATS, "channels", "exclude", "include", "channel_type", "unit", "distance_mm")
        )
        notify_of_unused(options, "data in memory", unusable, ("sfreq", "axes") * is_arrays)
    if is_arrays:
        data = from_arrays({**source, **own} if isinstance(source, Mapping) else {"X": source, **own}, "", options)
    else:
        data = source
        if not isinstance(source, Dataset):
            objects = import_module(f"{__package__}.formats.mne_objects")
            # As in y="word", a text may name a column of the metadata.
            columns = {
                key: objects.metadata_column(source, value) for key, value in own.items() if isinstance(value, str)
            }
            if columns.get("y") is not None:
                options = options.model_copy(update={"markers": own.pop("y")})
            own |= {key: column for key, column in columns.items() if column is not None and key != "y"}
            data = objects.from_mne(source, options)
        given = {"label" if key == "y" else key: value for key, value in own.items()}
        data = data.with_columns(**given) if len(data) else _told_whose(data.with_columns(**given), given)
    return define_trials(data, options)


def _told_whose(data: Dataset, columns: Mapping[str, Any]) -> Dataset:
    """A recording without events has no row to hold its person, session and label, so it holds them itself."""
    stated = {
        key: as_name(columns[key]) for key in ("subject", "session", "label") if np.ndim(columns.get(key, ())) == 0
    }
    return replace(data, recordings=tuple(replace(each, **stated) for each in data.recordings))  # type: ignore[arg-type]


def _with_mne_events(details: dict[str, Any]) -> dict[str, Any]:
    """As `mne.Epochs` takes them: `events` as rows of sample, 0 and code, and `event_id` from names to codes."""
    details, events = dict(details), details.get("events")
    if isinstance(events, np.ndarray) or (isinstance(events, list) and events and np.ndim(events[0]) == 1):
        if np.ndim(events) > 1 and (np.shape(events)[1:] != (3,) or not len(events)):
            raise BrainzooError(
                f"An array of events has rows of sample, 0 and code, but its shape is {np.shape(events)}."
            )
        details["events_table" if np.ndim(events) > 1 else "events"] = np.asarray(details.pop("events")).tolist()
    if isinstance(details.get("event_id"), Mapping) and "events" not in details:
        details["events"] = {code: name for name, code in details.pop("event_id").items()}
    return details


def load_source(
    options: ReadOptions, usual: Mapping[str, Any] | None = None, described_by: tuple[Path, ...] = ()
) -> Dataset:
    """The data that `options.source` names.

    usual: the options that a checkpoint's training files were read with, for those that nobody states.
    described_by: the YAML files that led here.
    """
    from brainzoo.sources.finding.folders import as_tabled, describe_run, find_runs, in_order_of_time, read_runs
    from brainzoo.sources.opening.files import is_nirx_folder, recording_of

    if not options.source:
        raise BrainzooError("No data is named.")
    name, _, folder = options.source.partition(":")
    if name in NAMED:
        # A folder that has the dataset's name is a local copy, and spares the download.
        return _load_named(name, folder or (name if _has_files(Path(name)) else ""), options)
    path = as_path(options.source)
    if not exists(path):
        if path.suffix or len(path.parts) > 1:
            raise BrainzooError(f"There is no file or folder {path}.")
        raise unknown("dataset, file or folder", name, NAMED)

    if path.suffix.lower() in (".yaml", ".yml"):
        return _load_described(path, options, usual, described_by)
    if (path / DESCRIPTION_FILE).is_file() and not described_by:
        return _load_described(path / DESCRIPTION_FILE, options, usual, described_by)
    if not described_by:
        options = _with_description_above(path, options)
    if remembered := {key: value for key, value in (usual or {}).items() if key not in options.model_fields_set}:
        notify(f"Read as the training data was: {listing(f'{key}={value}' for key, value in remembered.items())}.")
        options = options.over(remembered)
    is_one = not path.is_dir() or is_nirx_folder(path)
    options = _with_participants(path, options)
    runs = [describe_run(recording_of(path), None, options)] if is_one else find_runs(path, options)
    runs = as_tabled(runs, read_labels(options)) if options.labels_table else runs
    runs = in_order_of_time(runs) if any(run.label for run in runs) else runs
    notify_of_unused(
        options,
        "one file" if is_one else "a folder",
        ["phases", "arguments", *["task", "datatype"] * is_one],
        usual or (),
    )
    options = with_tables_read(options)
    data = define_trials(read_runs(runs, options), options)
    return replace(data, origin=data.origin.model_copy(update={"reading": options.lasting()}))


def _with_participants(path: Path, options: ReadOptions) -> ReadOptions:
    """With BIDS's table of people, if a column is named and no table. As `y` does in Python, `markers` may name it."""
    if options.labels_table or not (options.markers or isinstance(options.labels, str)):
        return options
    if (table := find_participants(path)) is None:
        return options
    if isinstance(options.labels, str):
        return options.model_copy(update={"labels_table": str(table)})
    is_bids_at_rest = any(table.parent.rglob("sub-*_*.*")) and not any(table.parent.rglob("*events.tsv"))
    if options.labels is None and is_bids_at_rest and has_column(table, str(options.markers)):
        return options.model_copy(update={"labels_table": str(table), "labels": options.markers, "markers": None})
    return options


def is_paths(source: Any) -> bool:
    """Whether `source` names its data, once or in a list."""
    return all(
        isinstance(each, str | os.PathLike) for each in (source if isinstance(source, list | tuple) else [source])
    )


def _with_description_above(path: Path, options: ReadOptions) -> ReadOptions:
    """A folder's description also holds for one subject or file within it."""
    for folder in path.absolute().parents[:4]:
        if (folder / DESCRIPTION_FILE).is_file():
            written = read_yaml(folder / DESCRIPTION_FILE)
            if "source" not in written:
                written.pop("subjects", None)
                notify(f"Read as {folder / DESCRIPTION_FILE} describes.")
                return options.over(ReadOptions.from_file(written, folder / DESCRIPTION_FILE))
    return options


def _load_described(
    path: Path, options: ReadOptions, usual: Mapping[str, Any] | None, described_by: tuple[Path, ...]
) -> Dataset:
    if path.resolve() in described_by:
        raise BrainzooError(f"These files name each other as their source: {listing(described_by)}.")
    described = ReadOptions.from_file({"source": ".", **read_yaml(path)}, path)
    merged = options.over(described).model_copy(update={"source": described.source})
    return load_source(merged, usual, (*described_by, path.resolve()))


def _load_named(name: str, argument: str, options: ReadOptions) -> Dataset:
    module = import_module(f"{__package__}.named.{name}")
    options = with_tables_read(options)
    own = {"feis": ["phases"], "moabb": ["arguments"], "sherlock": ["arguments"]} | {
        key: ["task"] for key in ("eegmmidb", "finemi", "karaone", "lights_in_the_brain", "openfnirs", "sam40")
    }
    notify_of_unused(options, name, ("task", "phases", "file_names", "arguments"), own.get(name, ()))
    data, defaults = module.load(argument, options)
    origin = data.origin if data.origin.name else module.ORIGIN
    return define_trials(replace(data, origin=origin), options.over(defaults))


def _has_files(folder: Path) -> bool:
    """Other than a checkpoint's, for a run's output may be named after its data too."""
    return folder.is_dir() and any(folder.iterdir()) and not any(folder.rglob("*.safetensors"))


def _is_whole(source: Any) -> bool:
    """Whether `source` describes itself, as a bare array does not. MNE, which is slow to import, is known by name."""
    is_mne = any(kind.__module__.startswith("mne.") for kind in type(source).__mro__)
    return is_mne or isinstance(source, Dataset | Mapping | str | os.PathLike)
