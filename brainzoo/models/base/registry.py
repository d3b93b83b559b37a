"""Architectures by name."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BeforeValidator, create_model

from brainzoo.common.errors import BrainzooError, notify, unknown
from brainzoo.common.settings import Settings, as_named
from brainzoo.models.base.shape import Shape

Task = Literal["classify", "regress", "embed", "text", "forecast"]
Defaults = Mapping[str, Any] | Callable[[Mapping[str, Any]], Mapping[str, Any]]
Factory = TypeVar("Factory", bound=Callable[..., Any])

CLASS_TASKS = ("classify", "embed")  # those whose outputs are probabilities
ENTRY_POINT = "brainzoo.models"
BRAINDECODE = "braindecode:"
_CATALOGUE = "brainzoo.models"


@dataclass(frozen=True)
class Architecture:
    name: str
    task: Task
    factory: Callable[..., Any]
    arguments: type[Settings]
    defaults: Defaults
    neural: bool
    aligns_subjects: bool
    stores_training_data: bool
    flatten: bool
    wraps: str | None = None
    text_width: Callable[[Mapping[str, Any]], int] | None = None
    any_channels: bool = False
    tunable: tuple[str, ...] = ()
    any_shape: bool = False

    @property
    def summary(self) -> str:
        return inspect.cleandoc(self.factory.__doc__ or "").partition("\n")[0]


_ARCHITECTURES: dict[str, Architecture] = {}


def register_model(
    name: str,
    *,
    task: Task = "classify",
    defaults: Defaults | None = None,
    neural: bool = True,
    aligns_subjects: bool = False,
    stores_training_data: bool = False,
    flatten: bool = True,
    wraps: str | None = None,
    text_width: Callable[[Mapping[str, Any]], int] | None = None,
    any_channels: bool = False,
    tunable: tuple[str, ...] = (),
    any_shape: bool = False,
) -> Callable[[Factory], Factory]:
    """Add an architecture, so that every command can name it.

    It decorates a class or function that takes a `Shape`, and makes a torch module or a scikit-learn estimator. The
    other parameters of that, with their annotations and defaults, become its config. A torch classifier needs only
    `name`, and perhaps `defaults`.

    Args:
        name: What it is called, in letters, digits and underscores.
        task: `classify`, `embed`, `text` or `forecast`. Most classifiers also regress, and `regress` does only that.
        defaults: The sections of a config that suit it (`recipe`, `training`, `search`, `finetune`), or a function
            from its arguments to those.
        tunable: The arguments that `finetune` may set.
        neural: False for a scikit-learn estimator.
        flatten: For an estimator: False if it takes `(trial, channel, time)`, and not a row for each trial.
        stores_training_data: For an estimator: its weights hold training trials, as those of KNN and SVM do.
        aligns_subjects: For an aligner: it takes subjects with different channels.
        wraps: For an aligner: the argument that names the model inside it, whose task it takes on.
        text_width: For a model of sentences: a function from its arguments to the width of the embeddings that it
            leads to. It then finds that in its `Shape`.
        any_channels: For a forecaster: its weights fit any cap.
        any_shape: For an encoder: `finetune` rebuilds it for the data's own cap, rate and window.

    Returns:
        A decorator, which gives back what it decorates.
    """

    def register(factory: Factory) -> Factory:
        if not name.isidentifier():
            raise BrainzooError(f"A model's name is letters, digits and underscores, unlike '{name}'.")
        if task not in get_args(Task):
            raise unknown("task", task, get_args(Task))
        if task not in (*CLASS_TASKS, "regress") and not neural:
            raise BrainzooError(f"A model with the task '{task}' must be a neural network.")
        if not factory.__module__.startswith(f"{_CATALOGUE}."):
            _load_named(name)  # so that a clash of names is reported here, to the newcomer
        taken = _ARCHITECTURES.get(name)
        # The same definition may run twice, as a notebook's cell does.
        if taken and _home(taken.factory) != _home(factory):
            raise BrainzooError(f"The name '{name}' is taken by {_home(taken.factory)}. Choose another.")
        _ARCHITECTURES[name] = Architecture(
            name,
            task,
            factory,
            _arguments_of(factory),
            defaults or {},
            neural,
            aligns_subjects,
            stores_training_data,
            flatten,
            wraps,
            text_width,
            any_channels,
            tunable,
            any_shape,
        )
        return factory

    return register


@dataclass(frozen=True)
class Registration:
    """A user's architecture, in a form that can be sent to another process and registered there."""

    name: str
    factory: Callable[..., Any]
    options: dict[str, Any]

    def ensure(self) -> None:
        register_model(self.name, **self.options)(self.factory)

    def source(self) -> str:
        """Its code where that can be had, so that results are not reused after an edit."""
        try:
            return inspect.getsource(self.factory)
        except (OSError, TypeError):
            return _home(self.factory)


def registrations_for(model: Mapping[str, Any]) -> tuple[Registration, ...]:
    """For `model` and any backbone of it, where they are not built in."""
    inner = [
        each
        for value in model.values()
        if isinstance(value, Mapping) and value.get("name") in _ARCHITECTURES
        for each in registrations_for(value)
    ]
    architecture = architecture_of(model)
    if architecture.factory.__module__.startswith(f"{_CATALOGUE}."):
        return tuple(inner)
    options = {key: value for key, value in vars(architecture).items() if key not in ("name", "factory", "arguments")}
    return (*inner, Registration(architecture.name, architecture.factory, options))


def architectures() -> dict[str, Architecture]:
    _load_built_in()
    _load_plugins()
    return dict(sorted(_ARCHITECTURES.items()))


def is_architecture(name: str) -> bool:
    """It imports only the file that registers `name`, so a scikit-learn model need not wait for torch."""
    if name not in _ARCHITECTURES:
        _load_named(name)
    return name in _ARCHITECTURES or name.startswith(BRAINDECODE) or name in architectures()


def architecture_of(model: Any) -> Architecture:
    """The architecture that a name, or a `{name, argument...}` mapping, refers to."""
    name = as_named(model)["name"]
    if not is_architecture(name):
        raise unknown_model(name)
    if name.startswith(BRAINDECODE):
        return import_module(f"{_CATALOGUE}.classify.braindecode.architectures").architecture(name)
    return _ARCHITECTURES[name]


def unknown_model(name: str, *others: str) -> BrainzooError:
    error = unknown("model", name, [*architectures(), *others])
    return error if name.islower() else BrainzooError(f"{error} braindecode's are named like {BRAINDECODE}{name}.")


def core_of(model: Any) -> dict[str, Any]:
    """The model that does the task: `model` itself, or the one that it wraps."""
    resolved, wraps = resolve_model(model), architecture_of(model).wraps
    return core_of(resolved[wraps]) if wraps else resolved


def core_key(model: Any) -> str:
    """The dotted key of `core_of(model)` in a run config."""
    wraps = architecture_of(model).wraps
    return core_key(resolve_model(model)[wraps]).replace("model", f"model.{wraps}", 1) if wraps else "model"


def task_of(model: Any) -> Task:
    return architecture_of(core_of(model)).task


def is_window_encoder(model: Any) -> bool:
    """Whether it is a `WindowEncoder`. It asks the class, so that torch need not be imported."""
    return getattr(architecture_of(model).factory, "takes_each_window", False)


def text_width_of(model: Any) -> int:
    core = core_of(model)
    measure = architecture_of(core).text_width
    return measure(core) if measure else 0


def resolve_model(model: Any) -> dict[str, Any]:
    """The model as data, with every argument checked and spelt out."""
    architecture = architecture_of(model)
    return {"name": architecture.name, **_parse_arguments(model).plain()}


def defaults_of(model: Any) -> Mapping[str, Any]:
    defaults = architecture_of(model).defaults
    return defaults(resolve_model(model)) if callable(defaults) else defaults


def instantiate(model: Any, shape: Shape) -> Any:
    return architecture_of(model).factory(shape, **dict(_parse_arguments(model)))


Model = Annotated[dict[str, Any], BeforeValidator(resolve_model)]


def _parse_arguments(model: Any) -> Settings:
    architecture, arguments = architecture_of(model), as_named(model)
    del arguments["name"]
    for key, field in architecture.arguments.model_fields.items():
        # So that an argument of the default backbone can be set without naming it.
        if isinstance(field.default, Mapping) and isinstance(arguments.get(key), Mapping):
            arguments[key] = {**field.default, **arguments[key]}
    return architecture.arguments.parse(arguments, architecture.name)


def _arguments_of(factory: Callable[..., Any]) -> type[Settings]:
    fields: dict[str, Any] = {}
    for parameter in list(inspect.signature(factory, eval_str=True).parameters.values())[1:]:
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD) or parameter.name == "name":
            raise BrainzooError(
                f"{_home(factory)} cannot take '{parameter}': list each argument, and call none 'name'."
            )
        annotation = Any if parameter.annotation is parameter.empty else parameter.annotation
        fields[parameter.name] = (annotation, ... if parameter.default is parameter.empty else parameter.default)
    return create_model("Arguments", __base__=Settings, **fields)


def _home(factory: Callable[..., Any]) -> str:
    return f"{factory.__module__}.{factory.__qualname__}"


@functools.cache
def _built_in_modules() -> dict[str, str]:
    """By architecture, from the text of the files: a table of them would be one more place to edit."""
    folder = Path(__file__).parents[1]
    return {
        name: ".".join(path.relative_to(folder).with_suffix("").parts)
        for path in folder.rglob("*.py")
        for name in re.findall(r'^@register_model\(\s*"(\w+)"', path.read_text(encoding="utf-8"), re.MULTILINE)
    }


def _load_named(name: str) -> None:
    if module := _built_in_modules().get(name):
        import_module(f"{_CATALOGUE}.{module}")


@functools.cache
def _load_built_in() -> None:
    for name in _built_in_modules():
        _load_named(name)


@functools.cache
def _load_plugins() -> None:
    for plugin in entry_points(group=ENTRY_POINT):
        try:
            plugin.load()
        except Exception as error:  # somebody else's broken package must not take the zoo down with it
            notify(f"The models of '{plugin.value}' could not be loaded: {error}")
