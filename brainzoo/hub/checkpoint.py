"""A fitted decoder to the files of a checkpoint, and back."""

import hashlib
import json
import math
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import safetensors

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.version import __version__
from brainzoo.hub.card import write_card
from brainzoo.hub.checks import check_probe, check_recipe, checked_building, make_probe, replay
from brainzoo.hub.folder import CARD_FILE, CONFIG_FILE, FORMAT_VERSION, TRIALS_FILE, WEIGHTS_FILE, current, read_config
from brainzoo.hub.manifest import Manifest
from brainzoo.metrics.class_level import UsualScores
from brainzoo.models.base.backends import NeuralBackend, build_backend
from brainzoo.models.base.registry import architecture_of, is_architecture
from brainzoo.preprocess.cutting import Timing
from brainzoo.preprocess.drift.usual import UsualInput
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.recipe import FittedRecipe, Recipe
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted

# Torch's tensors for a network. For a scikit-learn model they are NumPy arrays, so that it loads without torch.
Stored = Mapping[str, Any]

_LIBRARIES = ("torch", "numpy", "scipy", "scikit-learn", "safetensors", "accelerate")


def to_files(fitted: Fitted, name: str | None = None) -> dict[str, bytes]:
    """name: what its card is to call it."""
    import torch
    from safetensors.torch import save

    probe = make_probe(fitted.shape)
    tensors = {
        **{f"model.{name}": tensor for name, tensor in fitted.backend.tensors().items()},
        **_tensors_of("recipe.", fitted.recipe.learnt),
        **_tensors_of("usual_input.", fitted.recipe.usual.arrays() if fitted.recipe.usual else {}),
        **_tensors_of("usual_scores.", vars(fitted.usual_scores) if fitted.usual_scores else {}),
        "probe.input": probe,
        "probe.output": replay(fitted.backend, fitted.shape, probe, fitted.task),
        "seen": torch.from_numpy(fitted.seen),
    }
    tensors = {name: tensor.detach().contiguous().clone() for name, tensor in tensors.items()}
    manifest = _describe(fitted, {name: _digest(tensor) for name, tensor in tensors.items()})
    config = json.dumps(manifest.plain(), indent=1, ensure_ascii=False) + "\n"
    texts = {CARD_FILE: write_card(manifest, name), CONFIG_FILE: config}
    # A subject may be named after a folder whose name is no Unicode.
    encoded = {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
    return {WEIGHTS_FILE: save(tensors), **encoded}


def from_folder(folder: Path) -> Fitted:
    written, weights, trials = read_config(folder), current(folder, WEIGHTS_FILE), current(folder, TRIALS_FILE)
    try:
        fitted = from_contents(written, weights.read_bytes() if weights.is_file() else None)
    except BrainzooError as error:
        raise BrainzooError(f"Cannot load the checkpoint {folder}: {error}") from error
    if not trials.is_file():
        return fitted
    from brainzoo.hub.kept_trials import StoredTrials  # here, since it builds on this module

    return replace(fitted, kept=StoredTrials(trials.resolve(), fitted.seen))


def from_contents(written: Mapping[str, Any], weights: bytes | None) -> Fitted:
    if written["format_version"] > FORMAT_VERSION:
        raise BrainzooError(
            f"its format version is {written['format_version']}, newer than the {FORMAT_VERSION} that "
            f"brainzoo {__version__} reads. Upgrade brainzoo."
        )
    manifest = Manifest.parse(written, CONFIG_FILE)
    if not is_architecture(manifest.architecture):
        raise BrainzooError(
            f"its architecture '{manifest.architecture}' is not registered here. Install or import the package "
            "that provides it, or upgrade brainzoo."
        )
    is_neural = architecture_of(manifest.architecture).neural
    return _rebuild(manifest, _read_tensors(weights, manifest.digests, is_neural))


def identity(config: RunConfig, fitted: Fitted | None) -> str:
    """A short text that differs with the settings and with anything that was learnt."""
    import joblib

    parts: list[Any] = [config.plain()]
    if fitted:
        backend, recipe = fitted.backend, fitted.recipe
        parts += [dict(recipe.learnt), repr(recipe.timing), [each.name for each in recipe.montages.channels]]
        parts += [fitted.seen, fitted.labels, fitted.temperature, fitted.offsets, fitted.scales]
        if isinstance(backend, NeuralBackend):
            parts.append({name: _digest(each.detach().cpu().contiguous()) for name, each in backend.tensors().items()})
        else:
            with suppress(pickle.PicklingError):  # a plugin's estimator may hold a lambda
                parts.append(joblib.hash(backend.estimator))
    return str(joblib.hash(parts))[:12]


def _describe(fitted: Fitted, digests: dict[str, str]) -> Manifest:
    procedure = fitted.config.plain()
    arguments, recipe = procedure.pop("model"), procedure.pop("recipe")
    architecture = architecture_of(arguments.pop("name"))
    montages = fitted.recipe.montages
    return Manifest(
        format_version=FORMAT_VERSION,
        architecture=architecture.name,
        task=fitted.task,
        arguments=arguments,
        recipe=recipe,
        procedure=procedure,
        labels=fitted.labels,
        temperature=fitted.temperature,
        offsets=fitted.offsets,
        scales=fitted.scales,
        **dict(fitted.recipe.timing),
        channels=montages.channels,
        fitted_subjects=montages.subjects,
        own_channels=montages.own_channels,
        shape=fitted.shape,
        subjects=fitted.trained_on,
        history=fitted.history,
        results=fitted.results,
        stores_training_data=architecture.stores_training_data,
        versions={"brainzoo": __version__, **{name: version(name) for name in _LIBRARIES}},
        digests=digests,
    )


def _rebuild(manifest: Manifest, tensors: Stored) -> Fitted:
    if len(manifest.labels) != manifest.shape.n_outputs:
        raise BrainzooError(f"it names {len(manifest.labels)} labels for {manifest.shape.n_outputs} outputs.")
    if len(manifest.offsets) not in (0, len(manifest.labels)):
        raise BrainzooError(f"it has {len(manifest.offsets)} offsets for {len(manifest.labels)} labels.")
    model = {**manifest.arguments, "name": manifest.architecture}
    config = RunConfig.parse({**manifest.procedure, "model": model, "recipe": manifest.recipe}, CONFIG_FILE)
    if len(manifest.scales) != len(manifest.labels) * (config.does == "regress"):
        raise BrainzooError(f"it has {len(manifest.scales)} scales, which does not fit its task and its labels.")
    with checked_building(config.model, sum(math.prod(tensor.shape) for tensor in tensors.values())):
        backend = build_backend(config.model, manifest.shape, config.seed)
    backend.load(_section(tensors, "model."))
    replayed = replay(backend, manifest.shape, tensors["probe.input"], config.does)
    check_probe(replayed, tensors["probe.output"], manifest)
    recipe = FittedRecipe(
        Recipe(config.recipe),
        Timing(sfreq=manifest.sfreq, n_times=manifest.n_times, start=manifest.start),
        Montages(
            channels=manifest.channels,
            subjects=manifest.fitted_subjects,
            own_channels=manifest.own_channels,
            takes_any=architecture_of(model).any_channels,
        ),
        _arrays_in(tensors, "recipe."),
    )
    check_recipe(recipe, manifest.shape, config.does)
    if arrays := _arrays_in(tensors, "usual_input."):
        recipe = replace(recipe, usual=UsualInput.from_arrays(arrays, len(manifest.channels), manifest.sfreq))
    seen, scores = np.asarray(tensors["seen"]), _arrays_in(tensors, "usual_scores.")
    return Fitted(
        config,
        recipe,
        manifest.labels,
        manifest.shape,
        backend,
        manifest.history,
        seen,
        manifest.temperature,
        manifest.results,
        manifest.offsets,
        scales=manifest.scales,
        usual_scores=UsualScores.from_arrays(scores, len(manifest.labels)) if scores else None,
    )


def _read_tensors(weights: bytes | None, digests: Mapping[str, str], is_neural: bool) -> Stored:
    if weights is None:
        raise BrainzooError(f"it has no {WEIGHTS_FILE}.")
    try:
        tensors = import_module("safetensors.torch" if is_neural else "safetensors.numpy").load(weights)
    except (safetensors.SafetensorError, KeyError, TypeError) as error:  # the last two for a type that NumPy lacks
        raise BrainzooError(f"{WEIGHTS_FILE} is cut off or damaged ({error}).") from error
    faults = {
        "missing": [name for name in sorted({*digests, "probe.input", "probe.output", "seen"}) if name not in tensors],
        "unexpected": [name for name in tensors if name not in digests],
        "altered": [name for name in tensors if name in digests and _digest(tensors[name]) != digests[name]],
    }
    if any(faults.values()):
        found = "; ".join(f"{fault}: {listing(names)}" for fault, names in faults.items() if names)
        raise BrainzooError(f"its tensors are not those that were saved ({found}).")
    return tensors


def _section(tensors: Stored, prefix: str) -> Stored:
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def _arrays_in(tensors: Stored, prefix: str) -> dict[str, np.ndarray]:
    return {name: np.asarray(tensor) for name, tensor in _section(tensors, prefix).items()}


def _tensors_of(prefix: str, arrays: Mapping[str, np.ndarray]) -> Stored:
    import torch

    return {prefix + name: torch.from_numpy(np.asarray(values)) for name, values in arrays.items()}


def _digest(tensor: Any) -> str:
    header = f"{str(tensor.dtype).removeprefix('torch.')} {list(tensor.shape)} ".encode()
    if not isinstance(tensor, np.ndarray):
        import torch

        tensor = tensor.reshape(-1).view(torch.uint8).numpy() if tensor.numel() else np.empty(0)
    return hashlib.sha256(header + tensor.tobytes()).hexdigest()
