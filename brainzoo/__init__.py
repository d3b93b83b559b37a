"""A model zoo for decoding imagined speech and other mental states from fNIRS and EEG."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from brainzoo.common.old_imports import serve_old_imports
from brainzoo.common.version import __version__ as __version__

if TYPE_CHECKING:
    from brainzoo.analysis.activations import activations as activations
    from brainzoo.common.accelerators import using_device as using_device
    from brainzoo.common.cache import clear_cache as clear_cache
    from brainzoo.common.errors import BrainzooError as BrainzooError
    from brainzoo.common.errors import Notice as Notice
    from brainzoo.data.channels import Channel as Channel
    from brainzoo.data.dataset import Dataset as Dataset
    from brainzoo.decoder import Decoder as Decoder
    from brainzoo.decoder import create_model as create_model
    from brainzoo.decoder import load_pretrained as load_pretrained
    from brainzoo.experiments.audit.run import audit as audit
    from brainzoo.experiments.benchmark.run import benchmark as benchmark
    from brainzoo.experiments.new_person.adaptation import adapt as adapt
    from brainzoo.experiments.new_person.calibration import calibrate as calibrate
    from brainzoo.experiments.new_person.choice import choose_decoder as choose_decoder
    from brainzoo.experiments.probe.run import probe as probe
    from brainzoo.hub.catalogue import list_models as list_models
    from brainzoo.interop.preparation import prepare as prepare
    from brainzoo.interop.scikit_learn import Classifier as Classifier
    from brainzoo.interop.scikit_learn import Encoder as Encoder
    from brainzoo.interop.scikit_learn import Regressor as Regressor
    from brainzoo.interop.splitter import SoundFolds as SoundFolds
    from brainzoo.models.base.network import Network as Network
    from brainzoo.models.base.registry import register_model as register_model
    from brainzoo.models.base.shape import Shape as Shape
    from brainzoo.sources.load import load_dataset as load_dataset
    from brainzoo.sources.simulation.folder import simulate as simulate

# Resolved on first use: importing torch and MNE takes seconds that most commands need not pay.
_HOMES = {
    "BrainzooError": "common.errors",
    "Channel": "data.channels",
    "Classifier": "interop.scikit_learn",
    "Dataset": "data.dataset",
    "Decoder": "decoder",
    "Encoder": "interop.scikit_learn",
    "Network": "models.base.network",
    "Notice": "common.errors",
    "Regressor": "interop.scikit_learn",
    "Shape": "models.base.shape",
    "SoundFolds": "interop.splitter",
    "activations": "analysis.activations",
    "adapt": "experiments.new_person.adaptation",
    "audit": "experiments.audit.run",
    "benchmark": "experiments.benchmark.run",
    "calibrate": "experiments.new_person.calibration",
    "choose_decoder": "experiments.new_person.choice",
    "clear_cache": "common.cache",
    "create_model": "decoder",
    "list_models": "hub.catalogue",
    "load_dataset": "sources.load",
    "load_pretrained": "decoder",
    "prepare": "interop.preparation",
    "probe": "experiments.probe.run",
    "register_model": "models.base.registry",
    "simulate": "sources.simulation.folder",
    "using_device": "common.accelerators",
}
__all__ = list(_HOMES)
serve_old_imports()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'brainzoo' has no attribute {name!r}")
    return getattr(import_module(f"brainzoo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
