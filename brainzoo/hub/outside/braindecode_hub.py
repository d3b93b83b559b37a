"""braindecode's pretrained encoders, from the Hub or from a copy of their repository."""

import json
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from brainzoo.common.errors import BrainzooError, first_line, listing
from brainzoo.common.files import read_text
from brainzoo.data.dataset import Origin
from brainzoo.hub.checks import checked_building
from brainzoo.hub.folder import CONFIG_FILE, WEIGHTS_FILE
from brainzoo.hub.outside.assembly import without_weights
from brainzoo.hub.outside.expectations import EXPECTATIONS, Expectation
from brainzoo.hub.outside.names import SUMMARIES, Outside
from brainzoo.hub.remote import download_files
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.registry import BRAINDECODE
from brainzoo.models.classify.braindecode.arguments import from_its_config
from brainzoo.models.classify.braindecode.library import model_classes
from brainzoo.models.classify.braindecode.network import HEAD, BraindecodeNetwork, notify_of_dropped
from brainzoo.preprocess.cutting import Timing
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure

_WEIGHTS_FILES = (WEIGHTS_FILE, "pytorch_model.bin")
_MOST_CONFIG_BYTES = 5_000_000
_USUAL_SECONDS = 4


def load(source: Outside, token: str | None = None) -> Fitted:
    expected = EXPECTATIONS[source.name]
    model_class = model_classes()[expected.model]  # before the download, in case the extra is missing
    folder = source.copy or download_files(source.name, source.revision, token, _WEIGHTS_FILES)
    try:
        arguments = from_its_config(model_class, _read_config(folder)) | dict(expected.arguments)
        tensors = _read_tensors(folder)
        model = {"name": BRAINDECODE + expected.model, **arguments}
        config = RunConfig.resolve({"model": model, "recipe": expected.recipe()}, where=CONFIG_FILE)
        with checked_building(config.model, sum(tensor.numel() for tensor in tensors.values())):
            channels = expected.channels() if expected.n_pairs else ["C3", "C4"]
            fitted = without_weights(config, channels, _timing(expected, tensors), (), _history(source, folder))
        assert isinstance(fitted.backend, NeuralBackend) and isinstance(fitted.backend.network, BraindecodeNetwork)
        _take_over(fitted.backend.network, tensors)
    except BrainzooError as error:
        raise BrainzooError(f"Cannot load {source.name} from {folder}: {error}") from error
    return fitted


def _timing(expected: Expectation, tensors: Mapping[str, Tensor]) -> Timing:
    """An encoder has no window of its own, but LaBraM has an embedding for each second of the longest."""
    embedded = tensors.get("temporal_embedding")
    seconds = embedded.shape[1] - 1 if embedded is not None and embedded.ndim == 3 else _USUAL_SECONDS
    return Timing.parse({"sfreq": expected.sfreq, "n_times": round(seconds * expected.sfreq)})


def _history(source: Outside, folder: Path) -> tuple[Exposure, ...]:
    where = "a local copy" if source.copy else f"commit {folder.name}"
    origin = Origin(
        description=f"{SUMMARIES[source.name]} The weights are those of {source.name}, from {where}.",
        citation=EXPECTATIONS[source.name].paper,
        terms=f"Those of {source.name} on the Hugging Face Hub.",
    )
    return (Exposure(kind="pretrain", origin=origin, subjects=(), n_trials=0, by_others=True),)


def _read_config(folder: Path) -> dict[str, Any]:
    try:
        config = json.loads(read_text(folder / CONFIG_FILE, _MOST_CONFIG_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise BrainzooError(f"its {CONFIG_FILE} is not valid JSON.") from error
    if not isinstance(config, dict):
        raise BrainzooError(f"its {CONFIG_FILE} is no mapping of arguments.")
    return config


def _read_tensors(folder: Path) -> dict[str, Tensor]:
    path = next((folder / name for name in _WEIGHTS_FILES if (folder / name).is_file()), None)
    if path is None:
        raise BrainzooError(f"it has neither {' nor '.join(_WEIGHTS_FILES)}.")
    try:
        is_safe = path.name == WEIGHTS_FILE
        found = safetensors.torch.load_file(path) if is_safe else torch.load(path, "cpu", weights_only=True)
    except (safetensors.SafetensorError, pickle.UnpicklingError, RuntimeError, EOFError, LookupError) as error:
        raise BrainzooError(
            f"{path.name} is damaged, or holds more than tensors ({first_line(error):.100})."
        ) from error
    if not isinstance(found, Mapping) or not all(isinstance(each, Tensor) for each in found.values()):
        raise BrainzooError(f"{path.name} does not hold tensors by name.")
    return dict(found)


def _take_over(network: BraindecodeNetwork, tensors: Mapping[str, Tensor]) -> None:
    """Every layer but the head must be there. braindecode's own loader would leave a missing one random."""
    own, renamed = network.module.state_dict(), getattr(network.module, "mapping", None) or {}
    given = {renamed.get(name, name): tensor for name, tensor in tensors.items()}
    needed = [name for name in own if not name.startswith(HEAD) and name not in network.adapter.follow_channels]
    needed = [name for name in needed if name in given or name not in network.adapter.may_be_new]
    if unfit := [name for name in needed if name not in given or given[name].shape != own[name].shape]:
        raise BrainzooError(
            f"{len(unfit)} of the model's {len(needed)} tensors are missing or have another shape: "
            f"{listing(unfit, 4)}. The weights may be for another release of braindecode."
        )
    notify_of_dropped(name for name, each in given.items() if name not in needed and each.is_floating_point())
    network.module.load_state_dict(own | {name: given[name] for name in needed})
