"""A checkpoint's settings for its card: only those that differ from the defaults."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from brainzoo.common.errors import BrainzooError
from brainzoo.hub.manifest import Manifest
from brainzoo.models.base.registry import resolve_model
from brainzoo.preprocess.step import parse_step
from brainzoo.training.config import RunConfig


def brief_config(manifest: Manifest) -> dict[str, Any]:
    """The whole config, where no shorter one is found that means the same."""
    model = {"name": manifest.architecture, **manifest.arguments}
    whole = {"model": model, "recipe": manifest.recipe, **manifest.procedure}
    with suppress(BrainzooError):
        meant = RunConfig.parse(whole)
        brief = {"model": _brief_model(meant.model), "recipe": list(map(_brief_step, meant.recipe))}
        brief |= _differences(meant.plain(), RunConfig.resolve(brief).plain())
        if RunConfig.resolve(brief) == meant:
            return brief
    return whole


def _brief_model(model: Mapping[str, Any]) -> Any:
    arguments = _differences(model, resolve_model(model["name"]))
    arguments |= {key: _brief_model(model[key]) for key in arguments if _is_named(model[key])}
    return {"name": model["name"], **arguments} if arguments else model["name"]


def _brief_step(written: Mapping[str, Any]) -> Any:
    arguments = parse_step(written).model_dump(mode="json", exclude_defaults=True)
    return {"name": written["name"], **arguments} if arguments else written["name"]


def _is_named(value: Any) -> bool:
    return isinstance(value, Mapping) and "name" in value


def _differences(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    def changed(key: str, value: Any) -> Any:
        is_merged = isinstance(value, Mapping) and isinstance(defaults.get(key), Mapping) and key != "search"
        return _differences(value, defaults[key]) if is_merged else value

    return {key: changed(key, value) for key, value in values.items() if key not in defaults or value != defaults[key]}
