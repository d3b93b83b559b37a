"""A config file for `brainzoo train`: a run config, plus the data to run it on."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PositiveInt, model_validator

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.files import bundled
from brainzoo.common.paths import as_path, is_file
from brainzoo.common.settings import Name, Settings, added
from brainzoo.common.yaml_text import read_yaml
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import scoring_folds
from brainzoo.data.splits import assign_folds
from brainzoo.data.target_design import value_folds
from brainzoo.data.timeline import Timeline
from brainzoo.models.base.registry import is_window_encoder, task_of
from brainzoo.sources.load import load_source
from brainzoo.sources.options import ReadOptions
from brainzoo.training.config import RunConfig
from brainzoo.training.pretraining import Pretraining
from brainzoo.training.rows import is_about_sentences


class Holdout(Settings):
    """What is kept out of training to give the model card its scores."""

    subject: Name | None = None
    trials: PositiveInt = 100
    fraction: Annotated[float | None, added(None, gt=0, le=0.5)] = None
    folds: Annotated[int | None, added(None, ge=2)] = None  # of people, each in turn; the checkpoint then trains on all
    baseline: Annotated[str | None, added(None)] = None  # another model for the same folds

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if [self.subject, self.fraction, self.folds].count(None) != 2:
            raise BrainzooError("Hold out one of: a 'subject', a 'fraction' of the groups, or 'folds' of people.")
        if self.baseline and not self.folds:
            raise BrainzooError("A 'baseline' is scored in 'folds'.")
        return self


class Job(RunConfig):
    data: ReadOptions = ReadOptions()
    holdout: Holdout | None = None
    quote_texts: Annotated[bool, added(True)] = True  # false keeps the data's sentences out of the checkpoint
    # In place of training from scratch: a checkpoint to fine-tune on all of the data, or an encoder to make first.
    start_from: Annotated[str | None, added(None)] = None
    pretraining: Annotated[Pretraining | None, added(None)] = None

    @model_validator(mode="after")
    def _check_holdout(self) -> Self:
        if self.holdout and self.holdout.subject in self.data.subjects:
            raise BrainzooError(f"Subject '{self.holdout.subject}' cannot be both held out and trained on.")
        if self.learns_from_windows and self.data.source is not None:
            raise BrainzooError(
                "This config pretrains an encoder without labels. Name your recordings with "
                "--set 'pretraining.datasets=[FOLDER]', and not with --data."
            )
        if self.start_from and self.pretraining and not self.learns_from_windows:
            raise BrainzooError("Give 'start_from' or 'pretraining', not both. Only channel_net goes on pretraining.")
        if self.pretraining and self.pretraining.classes and self.data.source is not None:
            raise BrainzooError(
                "With 'pretraining.classes', name the data in 'pretraining.datasets', and not in 'data'."
            )
        return self

    @classmethod
    def read(cls, config: str | None, overrides: dict[str, Any]) -> Self:
        """From a YAML file, the name of a shipped config, or `overrides` alone."""
        if config is None:
            return cls.resolve({}, overrides)
        path = find_config(config)
        written = read_yaml(path)
        if "data" in written:
            written["data"] = _located(written["data"], path, "data")
        for key in ("datasets", "scored_on"):
            if isinstance(section := written.get("pretraining"), dict) and isinstance(section.get(key), list):
                section[key] = [_located(each, path, "pretraining") for each in section[key]]
        return cls.resolve(written, overrides, str(path))

    def run_config(self) -> RunConfig:
        return RunConfig.parse(self.model_dump(include=set(RunConfig.model_fields)))

    @property
    def makes_encoder(self) -> bool:
        return self.pretraining is not None and self.data.source is None

    @property
    def learns_from_windows(self) -> bool:
        return self.pretraining is not None and is_window_encoder(self.model)

    def load_pretraining_data(self) -> list[Dataset]:
        if not self.pretraining:
            return []
        changes = {"whole": True} if self.learns_from_windows else {}
        return [load_source(each.model_copy(update=changes)) for each in self.pretraining.datasets]

    def load_data(self) -> Dataset:
        """The subjects to train on, and the held-out one."""
        if self.data.source is None:
            raise BrainzooError("No data is named. Give --data, or a config with a 'data' key.")
        changes: dict[str, Any] = {"whole": True} if task_of(self.model) == "forecast" else {}
        if self.holdout and self.holdout.subject and self.data.subjects:
            changes["subjects"] = (*self.data.subjects, self.holdout.subject)
        return self.decided(load_source(self.data.model_copy(update=changes)))

    def training_rows(self, data: Dataset) -> Dataset:
        return self.split(data)[0]

    def split(self, data: Dataset) -> tuple[Dataset, Dataset]:
        """The rows to train on, and those that are held out."""
        if self.holdout is None or self.holdout.folds:
            return data, data[:0]
        if self.holdout.fraction is None:
            if data.has_labels_of_people:
                raise BrainzooError(
                    "These labels belong to people, so one person's trials cannot both calibrate and test. "
                    "Hold out whole people, as with --set holdout.folds=5."
                )
            person = data.subject(self.holdout.subject)
            return data[data.table["subject"] != person.subjects[0]], person
        n_folds = round(1 / self.holdout.fraction)
        if is_about_sentences(self.model, data):
            data = data.grouped_by_text()
            folds = assign_folds(data.groups, None, n_folds, self.seed)
        else:
            folds = (value_folds if data.origin.targets else scoring_folds)(
                Timeline.of(data), n_folds, self.seed
            ).of_row
        if len(np.unique(folds[folds >= 0])) < 2:
            raise BrainzooError("All trials are of one group, so none can be held out.")
        is_held = folds == folds[folds >= 0].min()
        return data[~is_held], data[is_held]


def _located(data: Any, config: Path, key: str) -> Any:
    """Reading options, with their paths looked for beside the config first."""
    if not isinstance(data, str | dict):
        return data
    stated = {"source": data} if isinstance(data, str) else data
    return ReadOptions.from_file(stated, config, f"{config}: {key}").model_dump(exclude_unset=True)


def find_config(config: str, shipped_in: str = "configs") -> Path:
    path = as_path(config)
    if path.suffix == ".h5" or config.startswith(("eegsym.imagery", "braindecode/")):
        raise BrainzooError(f"{config} holds pretrained weights, which go to `finetune`. Here, name an architecture.")
    if is_file(path) or path.suffix in (".yaml", ".yml") or len(path.parts) > 1:
        return path
    shipped = {each.stem: each for each in bundled(shipped_in).glob("*.yaml")}
    if config not in shipped:
        raise unknown("config file or shipped config", config, sorted(shipped))
    return shipped[config]
