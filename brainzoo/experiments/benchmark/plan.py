"""What a benchmark compares: its YAML file, as typed settings."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from brainzoo.common.errors import BrainzooError, listing, unknown
from brainzoo.common.files import bundled, digest
from brainzoo.common.paths import as_path
from brainzoo.common.settings import Settings, added
from brainzoo.common.yaml_text import read_yaml
from brainzoo.hub.catalogue import shipped
from brainzoo.hub.folder import holds_checkpoint, read_config
from brainzoo.models.base.registry import core_key, core_of, is_architecture, is_window_encoder, unknown_model
from brainzoo.preprocess.presets import AUTO, resolve_recipe
from brainzoo.sources.load import NAMED
from brainzoo.sources.options import ReadOptions
from brainzoo.training.config import RunConfig, Training
from brainzoo.training.fitted import Fitted
from brainzoo.training.job import Job, find_config

Protocol = Literal["within_subject", "cross_session", "cross_subject", "new_subject"]
_OneOrMany = BeforeValidator(lambda values: values if isinstance(values, list | tuple) else [values])


@dataclass(frozen=True)
class Entry:
    """One row of the leaderboard, for each dataset."""

    model: str
    recipe: str
    config: RunConfig
    start: Fitted | None = None  # a pretrained encoder, which each fold fine-tunes
    adapted: bool = False  # the row shows the answers that the model gave after settling

    @property
    def weights(self) -> list[str]:
        """A digest of `start`, if there is one, so that no other encoder's results are reused."""
        tensors = self.start.backend.tensors().values() if self.start else ()
        return [digest([each.tolist() for each in tensors])] * bool(self.start)


class Plan(Settings):
    # A name, a shipped or own config, or a config's sections with an optional `label`.
    models: Annotated[list[Any], _OneOrMany, Field(min_length=1)]
    # Each takes the place of `auto` in every model's recipe. Names, or a mapping of own names to steps.
    recipes: Annotated[Any, BeforeValidator(lambda each: [each] if isinstance(each, str) else each)] = (AUTO,)
    seeds: Annotated[list[Annotated[int, Field(ge=0, lt=2**32)]], _OneOrMany, Field(min_length=1)] = [0]  # noqa: RUF012
    protocol: Protocol = "within_subject"
    folds: Annotated[int, Field(ge=2)] = 5
    trials: Annotated[list[PositiveInt], _OneOrMany, Field(min_length=1)] = [25, 50, 100]  # noqa: RUF012
    permutations: int = Field(999, ge=19, le=100_000)
    refit_permutations: bool = False
    overrides: dict[str, Any] = {}  # noqa: RUF012  # for every model's config, by dotted key
    # For those models that have such an argument.
    lm: Annotated[str | None, added(None)] = None
    encoder: Annotated[str | None, added(None)] = None
    # Also score each model on the signal before the events. By default only where the design has a flaw.
    control: Annotated[bool | None, added(None)] = None
    tsne: Annotated[bool, added(True)] = True  # the report's map of the trials
    # Within a person. With `random`, groups are dealt to the folds at random, which can part neighbouring trials.
    split: Annotated[Literal["sound", "random"], added("sound")] = "sound"
    # Across sessions: train only on those before the tested one, in the order of their names.
    forwards: Annotated[bool, added(False)] = False
    # Give each model a second row, in which it settles on the test trials without labels. `past` only looks back.
    adapt: Annotated[bool | Literal["past"], added(False)] = False
    task: Annotated[Literal["classify", "regress"] | None, added(None)] = None  # what labels that are numbers mean
    # Flaws of published evaluations, for comparison. Results say so wherever they are shown.
    shuffled: bool = False
    select_before_split: PositiveInt | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.seeds)) < len(self.seeds):
            raise BrainzooError("The seeds must differ.")
        if (self.shuffled or self.select_before_split) and self.protocol != "within_subject":
            raise BrainzooError("'shuffled' and 'select_before_split' go with the protocol within_subject only.")
        if self.refit_permutations and self.protocol == "new_subject":
            raise BrainzooError("new_subject never trains on a person's own test trials, and has no refitting.")
        if self.forwards and self.protocol != "cross_session":
            raise BrainzooError("'forwards' goes with the protocol cross_session only.")
        if self.adapt and (self.protocol == "new_subject" or self.refit_permutations or self.select_before_split):
            raise BrainzooError("'adapt' does not go with new_subject, 'refit_permutations' or 'select_before_split'.")
        return self

    @property
    def is_across_people(self) -> bool:
        return self.protocol in ("cross_subject", "new_subject")

    @property
    def has_sound_folds(self) -> bool:
        """A published flaw is reproduced with the random folds that its paper had."""
        return self.split == "sound" and not self.flaws

    def is_stated(self, key: str) -> bool:
        return key in self.model_fields_set

    @property
    def flaws(self) -> list[str]:
        flaws = {
            "Shuffled split: groups were cut, so trials of one block can be on both sides.": self.shuffled,
            "Features were selected before the split, with the test trials' labels.": self.select_before_split,
        }
        return [f"{flaw} These scores may be far too high." for flaw, applies in flaws.items() if applies]

    def entries(self) -> list[Entry]:
        starts = [_encoder_named(written) for written in self.models]
        models = [
            (Path(written).name, start.config.with_changes(_for_finetuning(self.overrides)))
            if start
            else _resolve_model(written, self.overrides)
            for written, start in zip(self.models, starts, strict=True)
        ]
        models = [(label, self._with_outside_models(config)) for label, config in models]
        if repeated := [label for label, count in Counter(label for label, _ in models).items() if count > 1]:
            raise BrainzooError(f"Several models are called {listing(repeated)}. Give each a 'label'.")
        entries = []
        for number, (recipe, steps) in enumerate(self._named_recipes().items()):
            for (label, config), start in zip(models, starts, strict=True):
                if {"name": AUTO} in config.recipe:
                    replaced = [each for step in config.recipe for each in (steps if step["name"] == AUTO else [step])]
                    entries.append(Entry(label, recipe, config.with_changes({"recipe": replaced})))
                elif number == 0:
                    entries.append(Entry(label, "own", config, start))
        adapted = [replace(each, model=f"{each.model}, adapted", adapted=True) for each in entries]
        return [each for pair in zip(entries, adapted, strict=True) for each in pair] if self.adapt else entries

    def _with_outside_models(self, config: RunConfig) -> RunConfig:
        named = {
            key: name for key in ("lm", "encoder") if (name := getattr(self, key)) and key in core_of(config.model)
        }
        return config.with_changes({f"{core_key(config.model)}.{key}": name for key, name in named.items()})

    def _named_recipes(self) -> dict[str, list[dict[str, Any]]]:
        if isinstance(self.recipes, Mapping) and self.recipes:
            return {
                str(name): resolve_recipe([steps] if isinstance(steps, str) else steps)
                for name, steps in self.recipes.items()
            }
        if (
            not isinstance(self.recipes, list | tuple)
            or not self.recipes
            or not all(isinstance(each, str) for each in self.recipes)
        ):
            raise BrainzooError("'recipes' is a list of names, or a mapping from names of your own to lists of steps.")
        return {name: resolve_recipe([name]) for name in self.recipes}


def _encoder_named(written: Any) -> Fitted | None:
    """A shipped checkpoint or a folder, if it is an encoder that learnt without labels."""
    if not isinstance(written, str) or is_architecture(written):
        return None
    folder = shipped().get(written) or as_path(written)
    stored = read_config(folder) if holds_checkpoint(folder) else {}
    if stored.get("labels", True) or not is_window_encoder(stored["architecture"]):
        return None
    from brainzoo.hub.checkpoint import from_folder  # here, since it imports torch

    return from_folder(folder)


def _for_finetuning(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The other keys are about training from scratch."""
    return {key: each for key, each in overrides.items() if key.startswith(("finetune.", "training.class_weights"))}


def _resolve_model(written: Any, overrides: Mapping[str, Any]) -> tuple[str, RunConfig]:
    if isinstance(written, str) and not is_architecture(written):
        if "." not in written:
            raise unknown_model(written, *(each.stem for each in bundled("configs").glob("*.yaml")))
        path = find_config(written)
        listed = read_yaml(path)
        if listed.get("pretraining") or listed.get("start_from"):
            raise BrainzooError(
                f"A benchmark trains every model from scratch, apart from the encoders of channel_net, but {path.stem} "
                "is pretrained. Name its architecture, or score the checkpoint with `finetune`."
            )
        sections = {
            key: value for key, value in listed.items() if key in RunConfig.model_fields or key not in Job.model_fields
        }
        return path.stem, RunConfig.resolve(sections, overrides, str(path))
    if not isinstance(written, str | Mapping):
        raise BrainzooError(f"A model is a name or a mapping, not {written!r:.60}.")
    sections = {"model": written} if isinstance(written, str) else dict(written)
    label = sections.pop("label", None)
    config = RunConfig.resolve(sections if "model" in sections else {"model": sections}, overrides, "models")
    return str(label or config.model["name"]), config


def read_plan(config: str | None, changes: Mapping[str, Any], data: Mapping[str, Any]) -> tuple[Plan, dict[str, Any]]:
    """The plan, and each dataset's reading options by its label. `data` lies over every dataset's options."""
    path = find_config(config, "configs/benchmarks") if config else None
    written = read_yaml(path) if path else {}
    listed = written.pop("datasets", None) or written.pop("data", None) or {}
    datasets = {}
    for each in listed if isinstance(listed, list) else [listed]:
        options = dict(each) if isinstance(each, Mapping) else {"source": each}
        label = options.pop("label", None)
        own = ReadOptions.from_file(options, path or Path(), f"{path}: datasets")
        merged = ReadOptions.parse(data).over(own)
        if merged.source is None:
            raise BrainzooError("No data is named. Give --data, or a config with a 'datasets' key.")
        label = str(label or short_name(merged.source))
        if label in datasets:
            raise BrainzooError(f"Several datasets are called {label}. Give each a 'label'.")
        datasets[label] = merged
    if "models" not in written and "models" not in changes:
        raise BrainzooError("No models are named. Give --models A,B, or a config with a 'models' key.")
    return make_plan(written, changes, str(path or "")), datasets


def make_plan(written: Mapping[str, Any], changes: Mapping[str, Any], where: str = "") -> Plan:
    """Of `changes`, those that are no key of the plan, like `training.epochs`, are for every model."""
    own = {key: value for key, value in changes.items() if key in Plan.model_fields}
    for_models = {key: value for key, value in changes.items() if key not in own}
    for key in for_models:
        if key.partition(".")[0] not in (*RunConfig.model_fields, *Training.model_fields) or key == "seed":
            raise unknown("key", key, [*Plan.model_fields, *(f"training.{each}" for each in Training.model_fields)])
    plan = Plan.parse({**written, **own}, where)
    return plan.model_copy(update={"overrides": plan.overrides | for_models})


def short_name(source: str) -> str:
    name, colon, _ = source.partition(":")
    return name if colon and name in NAMED and name != "moabb" else Path(source).resolve().name
