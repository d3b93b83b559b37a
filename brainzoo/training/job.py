"""A config file for `brainzoo train`: a run config, plus the data to run it on."""

from pathlib import Path
from typing import Any, Self

from pydantic import PositiveInt, model_validator

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.files import bundled
from brainzoo.common.settings import Name, Settings
from brainzoo.common.yaml_text import read_yaml
from brainzoo.data.dataset import Dataset
from brainzoo.sources.load import load_source
from brainzoo.sources.options import ReadOptions
from brainzoo.training.config import RunConfig


class Holdout(Settings):
    """A person kept out of training. Calibrating on them afterwards gives the model card its scores."""

    subject: Name
    trials: PositiveInt = 100


class Job(RunConfig):
    data: ReadOptions = ReadOptions()
    holdout: Holdout | None = None

    @model_validator(mode="after")
    def _check_holdout(self) -> Self:
        if self.holdout and self.holdout.subject in self.data.subjects:
            raise BrainzooError(f"Subject '{self.holdout.subject}' cannot be both held out and trained on.")
        return self

    @classmethod
    def read(cls, config: str | None, overrides: dict[str, Any]) -> Self:
        """From a YAML file, the name of a shipped config, or `overrides` alone."""
        if config is None:
            return cls.resolve({}, overrides)
        path = find_config(config)
        written = read_yaml(path)
        if isinstance(data := written.get("data"), str | dict):
            stated = {"source": data} if isinstance(data, str) else data
            written["data"] = ReadOptions.from_file(stated, path, f"{path}: data").model_dump(exclude_unset=True)
        return cls.resolve(written, overrides, str(path))

    def run_config(self) -> RunConfig:
        return RunConfig.parse(self.model_dump(include=set(RunConfig.model_fields)))

    def load_data(self) -> Dataset:
        """The subjects to train on, and the held-out one."""
        if self.data.source is None:
            raise BrainzooError("No data is named. Give --data, or a config with a 'data' key.")
        if self.holdout and self.data.subjects:
            return load_source(self.data.model_copy(update={"subjects": (*self.data.subjects, self.holdout.subject)}))
        return load_source(self.data)

    def training_rows(self, data: Dataset) -> Dataset:
        return data[data.table["subject"] != data.subject(self.holdout.subject).subjects[0]] if self.holdout else data


def find_config(config: str, shipped_in: str = "configs") -> Path:
    path = Path(config).expanduser()
    if path.is_file() or path.suffix in (".yaml", ".yml") or len(path.parts) > 1:
        return path
    shipped = {each.stem: each for each in bundled(shipped_in).glob("*.yaml")}
    if config not in shipped:
        raise unknown("config file or shipped config", config, sorted(shipped))
    return shipped[config]
