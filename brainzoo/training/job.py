"""A config file for `brainzoo train`: a run config, plus the data to run it on."""

from pathlib import Path
from typing import Any, Self

from pydantic import PositiveInt, field_validator, model_validator

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.files import bundled
from brainzoo.common.settings import Name, Settings
from brainzoo.common.yaml_text import read_yaml
from brainzoo.data.dataset import Dataset
from brainzoo.training.config import RunConfig


class DataSettings(Settings):
    source: str | None = None
    subjects: tuple[Name, ...] = ()  # all, less the held-out one
    epoch: tuple[float, float] | None = None

    @field_validator("subjects", mode="before")
    @classmethod
    def _one_or_many(cls, subjects: Any) -> Any:
        return subjects if isinstance(subjects, list | tuple) else [subjects]


class Holdout(Settings):
    """A person kept out of training. Calibrating on them afterwards gives the model card its scores."""

    subject: Name
    trials: PositiveInt = 100


class Job(RunConfig):
    data: DataSettings = DataSettings()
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
        path = _find_config(config)
        written = read_yaml(path)
        data = {"source": written["data"]} if isinstance(written.get("data"), str) else written.get("data")
        if isinstance(data, dict) and isinstance(data.get("source"), str):
            beside_config = path.parent / data["source"]
            written["data"] = {**data, "source": str(beside_config)} if beside_config.exists() else data
        return cls.resolve(written, overrides, str(path))

    def run_config(self) -> RunConfig:
        return RunConfig.parse(self.model_dump(include=set(RunConfig.model_fields)))

    def training_rows(self, data: Dataset) -> Dataset:
        held_out = data.subject(self.holdout.subject).subjects if self.holdout else ()
        return data.subject(*(self.data.subjects or [each for each in data.subjects if each not in held_out]))


def _find_config(config: str) -> Path:
    path = Path(config).expanduser()
    if path.is_file() or path.suffix in (".yaml", ".yml") or len(path.parts) > 1:
        return path
    shipped = {each.stem: each for each in bundled("configs").glob("*.yaml")}
    if config not in shipped:
        raise unknown("config file or shipped config", config, sorted(shipped))
    return shipped[config]
