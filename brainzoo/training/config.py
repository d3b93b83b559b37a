"""Everything that decides how a decoder is made, as typed settings."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.settings import Settings, added, as_named, merge
from brainzoo.data.dataset import Dataset
from brainzoo.data.targets import with_task_decided
from brainzoo.metrics.balance import are_unequal
from brainzoo.models.base.registry import Model, Task, architecture_of, core_key, core_of, defaults_of, task_of
from brainzoo.preprocess.presets import AUTO, CHOSEN_BY_DATA, PRESETS, resolve_recipe
from brainzoo.training.augmentation import Augmentation


class Schedule(Settings):
    """One stretch of gradient descent."""

    epochs: NonNegativeInt = 100
    batch_size: PositiveInt = 32  # over all processes together
    optimizer: Literal["adam", "adamw", "nadam", "sgd"] = "adam"
    learning_rate: PositiveFloat = 1e-3
    schedule: Literal["constant", "cosine", "plateau"] = "constant"
    plateau_patience: NonNegativeInt = 5
    plateau_factor: float = Field(0.5, gt=0, lt=1)
    patience: PositiveInt = 20  # epochs without a lower validation loss before stopping
    l1: NonNegativeFloat = 0.0
    l2: NonNegativeFloat = 0.0
    weight_decay: Annotated[NonNegativeFloat, added(0.0)] = 0.0  # for adamw
    noise: NonNegativeFloat = 0.0  # the SD of Gaussian noise on training trials, after the recipe
    clip: Annotated[PositiveFloat | None, added(None)] = None  # the most that the gradient's norm may be
    augment: Annotated[Augmentation | None, added(None)] = None
    epoch_size: Annotated[PositiveInt | None, added(None)] = None  # an epoch draws at most this many trials
    min_epoch_size: Annotated[PositiveInt | None, added(None)] = None  # fewer trials are drawn several times
    objective: Annotated[Literal["main", "warmup"], added("main")] = "main"


class Warmup(Schedule):
    objective: Literal["main", "warmup"] = "warmup"


class Training(Schedule):
    validation_fraction: float = Field(0.2, ge=0, le=0.5)
    search_folds: int = Field(3, ge=2)  # an estimator's search uses folds in place of one validation set
    refit: bool = False  # afterwards train anew on all trials, for the number of epochs that was best
    warmup: Annotated[Warmup | None, added(None)] = None  # a stage before this one
    class_weights: Annotated[Literal["auto", "balanced", "none"], added("auto")] = "auto"

    def balances(self, targets: np.ndarray) -> bool:
        """Whether every class is to count the same, however many of these trials it has."""
        return self.class_weights == "balanced" or (self.class_weights == "auto" and are_unequal(targets))


class Finetuning(Settings):
    align: Schedule  # what is new trains alone: the person's map, and the head for new labels
    tune: Schedule  # then everything
    scratch: dict[str, Any] = {}  # noqa: RUF012  # changes to this config for the from-scratch control
    keep_scalers: Annotated[bool, added(False)] = (
        False  # where a few trials would misplace a level that tells the class
    )
    # Folds of the calibration trials, each fitted anew, that calibrate the probabilities. With 0 there are none.
    folds: Annotated[Literal[0] | Annotated[int, Field(ge=2)], added(3)] = 3


def _flatten(grid: Any, prefix: str = "") -> Any:
    if not isinstance(grid, Mapping):
        return grid
    flat: dict[str, Any] = {}
    for key, values in grid.items():
        flat |= _flatten(values, f"{prefix}{key}.") if isinstance(values, Mapping) else {f"{prefix}{key}": values}
    return flat


_DEFAULTS = {
    "recipe": ["zscore"],
    "finetune": {
        "align": {"epochs": 30, "learning_rate": 1e-2, "schedule": "cosine"},
        "tune": {"epochs": 30, "learning_rate": 1e-3, "schedule": "cosine"},
        "scratch": {"training": {"refit": True}},  # the control gets every calibration trial too
    },
}


class RunConfig(Settings):
    model: Model
    recipe: Annotated[list[dict[str, Any]], BeforeValidator(resolve_recipe)]
    training: Training = Training()
    finetune: Finetuning
    # Values to try for keys under `model` and `training`. The lowest validation loss wins.
    search: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_flatten)] = {}  # noqa: RUF012
    seed: int = Field(0, ge=0, lt=2**32)
    # What numbers as labels mean to a classifier. By default they decide by how many there are, with a notice.
    task: Annotated[Literal["classify", "regress"] | None, added(None)] = None

    @property
    def does(self) -> Task:
        return "regress" if self.task == "regress" else task_of(self.model)

    def decided(self, data: Dataset) -> Dataset:
        """`data`, whose labels are then known to be classes or a scale."""
        if task_of(self.model) not in ("classify", "regress"):
            return data
        return with_task_decided(data, "regress" if self.does == "regress" else self.task)

    @classmethod
    def resolve(cls, written: Mapping[str, Any], overrides: Mapping[str, Any] | None = None, where: str = "") -> Self:
        """The architecture's defaults, under what was `written`, under `overrides` by dotted key.

        A key without a section, like `dropout` or `epochs`, is looked for in `model`, `training`, then a backbone.
        """
        values = {key: value for key, value in written.items() if value is not None}
        for key, value in (overrides or {}).items():
            values = set_key(values, cls._full_key(key, values), value)
        if "model" not in values:
            _refuse_unknown(values, cls)
            raise BrainzooError("No model is named. Give --model, or a config with a 'model' key.")
        defaults = merge(_DEFAULTS, defaults_of(values["model"]))
        # A model for any cap has a recipe for any file, to which the training data must add nothing.
        architecture = architecture_of(values["model"])
        usual = defaults["recipe"] if architecture.any_channels or architecture.any_shape else AUTO
        if isinstance(preset := values.get("recipe", usual), str):
            # A recipe's name says how to clean the signal; the architecture still scales it as it needs to.
            values["recipe"] = [preset, *defaults["recipe"]] if preset in (*CHOSEN_BY_DATA, *PRESETS) else [preset]
        # An argument that the user has set is not searched by default, and their own search replaces the default.
        stated = {f"model.{name}" for name in as_named(values["model"])}
        search = {key: each for key, each in _flatten(defaults.pop("search", {})).items() if key not in stated}
        config = cls.parse(merge(defaults, {"search": search, **values}), where)
        # Mistakes in these would otherwise surface only after a long run.
        config.for_scratch()
        for key, choices in config.search.items():
            for choice in choices:
                config.with_changes({key: choice}, "search")
        return config

    @classmethod
    def _full_key(cls, key: str, values: Mapping[str, Any]) -> str:
        if key.partition(".")[0] in cls.model_fields:
            return key
        sections: dict[str, Any] = {"model": (), "training": Training.model_fields}
        if model := values.get("model"):
            sections["model"] = architecture_of(model).arguments.model_fields
            if architecture_of(model).wraps:
                sections[core_key(model)] = architecture_of(core_of(model)).arguments.model_fields
        known = [*cls.model_fields, *(f"{section}.{name}" for section, names in sections.items() for name in names)]
        name, dot, rest = key.partition(".")
        if dot and not any(each.endswith(f".{name}") for each in known):
            raise unknown("key", key, known)
        return _in_first_section(name, tuple(sections), known) + dot + rest

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        for key in self.search:
            if not key.startswith(("model.", "training.")) or key in ("model.name", "training.validation_fraction"):
                raise BrainzooError(f"search: '{key}' cannot be searched. Use keys like training.l2 or model.dropout.")
        return self

    def with_changes(self, changes: Mapping[str, Any], where: str = "") -> Self:
        values = self.plain()
        for key, value in changes.items():
            values = set_key(values, key, value)
        return self.parse(values, where)

    def candidates(self) -> Iterator[tuple[dict[str, Any], Self]]:
        """Each point of the search, and this config with it applied. Without a search there is one."""
        for values in itertools.product(*self.search.values()):
            point = dict(zip(self.search, values, strict=True))
            yield point, self.with_changes(point, "search")

    def n_folds(self, calibrates: bool, is_balanced: bool) -> int:
        """In which to repeat a fit. Unequal classes need some for their offsets, whatever else is wanted."""
        return self.finetune.folds * calibrates or self.training.search_folds * is_balanced

    def for_scratch(self) -> Self:
        return self.with_changes(_flatten(self.finetune.scratch), "finetune.scratch")

    def for_finetuning(self, overrides: Mapping[str, Any]) -> Self:
        """With `overrides` to `finetune` and `seed`. A key without a section is looked for in `finetune.tune`."""
        stages = [f"finetune.{stage}.{name}" for stage in ("tune", "align") for name in Schedule.model_fields]
        known = [
            "seed",
            "task",
            "training.class_weights",
            *(f"finetune.{name}" for name in Finetuning.model_fields),
            *stages,
        ]
        known += [f"model.{name}" for name in architecture_of(self.model).tunable]
        changes = {}
        for key, value in overrides.items():
            is_for_scratch = key.removeprefix("finetune.").startswith("scratch.")
            full_key = (
                f"finetune.{key.removeprefix('finetune.')}"
                if is_for_scratch
                else _in_first_section(key, ("finetune", "finetune.tune", "model", "training"), known)
            )
            changes[full_key] = value
        config = self.with_changes(changes)
        config.for_scratch()
        return config


def _refuse_unknown(values: Mapping[str, Any], settings: type[Settings]) -> None:
    for key in values:
        if key not in settings.model_fields:
            raise unknown("key", key, settings.model_fields)


def _in_first_section(key: str, sections: tuple[str, ...], known: list[str]) -> str:
    for candidate in (key, *(f"{section}.{key}" for section in sections)):
        if candidate in known:
            return candidate
    raise unknown("key", key, known)


def set_key(values: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of `values` with the dotted `key` set. Naming another model drops the old one's arguments."""
    section, _, rest = key.partition(".")
    old = values.get(section)
    if rest == "name":
        rest = ""
    if rest:
        if isinstance(old, list):
            raise BrainzooError(f"'{section}' is a list, and can only be set whole: {section}=[...].")
        inner = as_named(old) if isinstance(old, str) else old if isinstance(old, Mapping) else {}
        value = set_key(inner, rest, value)
    elif isinstance(old, Mapping) and "name" in old:
        value = old if value == old["name"] else value
    elif isinstance(old, Mapping) and isinstance(value, Mapping) and value:
        value = merge(old, value)
    return {**values, section: value}
