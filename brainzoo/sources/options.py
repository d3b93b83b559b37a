"""How to read some data: the keys of a dataset's YAML file, of `--read`, and of `load_dataset`."""

import os
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, FiniteFloat, PositiveFloat, field_validator, model_validator

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import as_name
from brainzoo.common.paths import exists
from brainzoo.common.settings import Name, Rate, Seconds, Settings, added
from brainzoo.common.units import to_si
from brainzoo.sources.finding.file_names import check_pattern


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise BrainzooError(f"It must start before it stops, but this is {span[0]:g} to {span[1]:g} s.")
    return span


Span = Annotated[tuple[Seconds, Seconds], AfterValidator(_in_order)]
Names = Annotated[
    tuple[Name, ...], BeforeValidator(lambda names: names if isinstance(names, list | tuple) else [names])
]
ChannelType = Literal["eeg", "fnirs_cw_amplitude", "fnirs_od", "hbo", "hbr"]
Axis = Literal["trial", "channel", "time"]
Role = Literal["signal", "sfreq", "channels", "labels", "markers", "onsets"]

_LASTING_KEYS = (
    "markers",
    "onsets",
    "stream",
    "channels",
    "channel_type",
    "distance_mm",
    "datatype",
    "include",
    "axes",
    "variables",
)
_PATH_KEYS = ("source", "events", "texts", "events_table", "labels_table")


class ReadOptions(Settings):
    source: str | None = None

    # What the trials are
    subjects: Names = ()
    epoch: Span | None = None
    period: Name | None = None  # the period to take as the epoch, or as the time that the epoch counts from
    periods: dict[Name, Span] = {}  # noqa: RUF012
    events: dict[Name, Name] | str | None = None  # event to label, or a table of that; others are left out
    texts: dict[Name, str] | str | None = None  # label to text, or a table of that
    # For labels of whole files or people: the column of a table that has them, or a mapping from file or person.
    labels: Annotated[dict[Name, Name] | str | None, added(None)] = None
    labels_table: Annotated[str | None, added(None)] = None  # by default participants.tsv
    targets: Annotated[Names, added(())] = ()  # other columns of the events, whose numbers are to be regressed
    step: PositiveFloat | None = None  # seconds between windows within each event
    # Seconds after each event at which a trial of rest starts, for files that mark only the task.
    rest_after: Annotated[PositiveFloat | None, added(None)] = None
    whole: bool = False  # a row per recording and no events, for learning without labels
    group_by: Literal["event", "run", "session"] = "event"

    # What a file leaves open, or gets wrong
    subject: Name | None = None
    file_names: Annotated[str | None, added(None)] = None  # such as "{label}/{subject}_*": what a path says of a file
    events_table: str | tuple[tuple[int, int, int], ...] | None = None  # a file, or the rows of MNE's events
    onsets: Annotated[Name | None, added(None)] = None  # that table's column of times
    events_start: Annotated[FiniteFloat | None, added(None)] = None  # the first sample's time on that table's clock
    markers: Name | None = None  # the column, trigger channel or XDF stream that holds the events
    zero_is_event: bool = False  # in a table's marker column; implied by 0 among `events`
    stream: Name | None = None  # an XDF stream's name or type
    channels: Names | None = None  # a name for each of the file's channels
    exclude: Names = ()
    include: Annotated[Names, added(())] = ()  # channels to keep, though they do not seem to be brain signals
    channel_type: ChannelType | None = None
    unit: str | None = None
    sfreq: Rate | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    distance_mm: PositiveFloat | None = None
    sample_width: Literal[16, 32] | None = None
    allow_truncated: bool = False
    axes: Annotated[tuple[Axis, ...] | None, added(None)] = None  # of an array or a table
    variables: Annotated[dict[Role, str], added({})] = {}  # noqa: RUF012  # which of a MATLAB file's is which

    # Named datasets and BIDS trees
    task: Name | None = None
    datatype: Literal["eeg", "nirs"] | None = None
    phases: Names = ()
    arguments: Annotated[dict[str, Any], added({})] = {}  # noqa: RUF012  # for a MOABB dataset's class, or sherlock

    # For the model card
    simulated: bool = False
    citation: str = ""
    terms: str = ""

    @model_validator(mode="before")
    @classmethod
    def _labels_may_name_the_table(cls, values: Any) -> Any:
        return _with_table_named(values) if isinstance(values, Mapping) else values

    @field_validator("events", mode="before")
    @classmethod
    def _list_keeps_names(cls, events: Any) -> Any:
        return {as_name(name): name for name in events} if isinstance(events, list | tuple) else events

    @field_validator("events_start", mode="before")
    @classmethod
    def _may_be_a_time_of_day(cls, start: Any) -> Any:
        found = isinstance(start, str) and re.fullmatch(r"(\d\d?):(\d\d):(\d\d(?:\.\d+)?)", start)
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) if found else start

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if axes is not None and ("time" not in axes or len(set(axes)) < len(axes)):
            raise BrainzooError("Name each axis once, and time among them, as in [trial, channel, time].")
        return axes

    @field_validator("file_names")
    @classmethod
    def _check_file_names(cls, pattern: str | None) -> str | None:
        return None if pattern is None else check_pattern(pattern)

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str | None) -> str | None:
        if unit is not None and not (to_si(unit, "V") or to_si(unit, "M")):
            raise BrainzooError(f"'{unit}' is no unit of voltage or concentration. Use V, mV, uV, M, mM or uM.")
        return unit

    @classmethod
    def from_file(cls, values: Mapping[str, Any], path: Path, where: str = "") -> Self:
        """As written in the file `path`, beside which its relative paths are looked for first."""
        values = _with_table_named(values)
        located = {key: _beside(path, values[key]) for key in _PATH_KEYS if isinstance(values.get(key), str)}
        stated = {key: value for key, value in values.items() if value is not None}
        return cls.parse({**stated, **located}, where or str(path))

    @property
    def keeps_zero(self) -> bool:
        return self.zero_is_event or (isinstance(self.events, dict) and "0" in self.events)

    def selects(self, key: str, name: str) -> bool:
        """Whether the channel `name` is among those of `include` or `exclude`, in which * stands for anything."""
        wanted = (each.casefold() for each in getattr(self, key))
        return any(name.casefold() == each or ("*" in each and fnmatchcase(name.casefold(), each)) for each in wanted)

    def lasting(self) -> dict[str, Any]:
        """Those that describe a device or an experiment, and not one file's faults."""
        stated = self.model_dump(mode="json", include=set(_LASTING_KEYS), exclude_defaults=True)
        return stated | ({"zero_is_event": True} if self.keeps_zero else {})

    def over(self, defaults: "Mapping[str, Any] | ReadOptions") -> "ReadOptions":
        """These options, with `defaults` for those that were not stated."""
        below = defaults.model_dump(exclude_unset=True) if isinstance(defaults, ReadOptions) else defaults
        stated = self.model_dump(exclude_unset=True)
        return ReadOptions.parse({**below, **stated, "periods": {**below.get("periods", {}), **self.periods}})


def _with_table_named(values: Mapping[str, Any]) -> Mapping[str, Any]:
    labels = values.get("labels")
    if isinstance(labels, os.PathLike) or (isinstance(labels, str) and labels.lower().endswith((".csv", ".tsv"))):
        values = {key: each for key, each in values.items() if key != "labels"} | {"labels_table": labels}
    tables = {key: values.get(key) for key in ("labels_table", "events_table")}
    return {**values, **{key: os.fspath(each) for key, each in tables.items() if isinstance(each, os.PathLike)}}


def _beside(path: Path, written: str) -> str:
    name, colon, folder = written.partition(":")
    if exists(path.parent / written):
        return str(path.parent / written)
    return f"{name}:{path.parent / folder}" if colon and folder and exists(path.parent / folder) else written
