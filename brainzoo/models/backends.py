"""Torch networks and scikit-learn estimators behind one interface for prediction and storage."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.models.batch import Batch
from brainzoo.models.network import Network, PlainModule
from brainzoo.models.registry import architecture_of, instantiate
from brainzoo.models.shape import Shape

# Beyond what skops trusts by itself. Fixed here, and never extended from a checkpoint.
TRUSTED_TYPES = (
    "sklearn.metrics._dist_metrics.EuclideanDistance64",
    "sklearn.metrics._dist_metrics.ManhattanDistance64",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.tree._tree.Tree",
)


class NeuralBackend:
    def __init__(self, network: Network) -> None:
        self.network = network.eval()

    @torch.no_grad()
    def probabilities(self, trials: Batch) -> np.ndarray:
        self.network.eval()
        logits = torch.cat([self.network(*self.network.model_input(chunk)) for chunk in trials.chunks()])
        return logits.double().softmax(dim=1).numpy()

    @torch.no_grad()
    def features(self, trials: Batch) -> np.ndarray:
        self.network.eval()
        inputs = map(self.network.model_input, trials.chunks())
        return torch.cat([self.network.forward_features(*each) for each in inputs]).numpy()

    def tensors(self) -> dict[str, Tensor]:
        return dict(self.network.state_dict())

    def load(self, tensors: Mapping[str, Tensor]) -> None:
        try:
            self.network.load_state_dict(tensors, strict=True)
        except RuntimeError as error:
            raise BrainzooError(f"its tensors do not fit its architecture. {error}") from error


class EstimatorBackend:
    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, trials: Batch) -> None:
        try:
            self.estimator.fit(self.features(trials), trials.target.numpy())
        except ValueError as error:
            raise BrainzooError(f"{type(self.estimator).__name__} cannot be fitted: {error}") from error

    def probabilities(self, trials: Batch) -> np.ndarray:
        features = self.features(trials)
        if hasattr(self.estimator, "predict_proba"):
            return self.estimator.predict_proba(features)
        margins = torch.as_tensor(self.estimator.decision_function(features), dtype=torch.float64)
        if margins.ndim == 1:
            margins = torch.stack([torch.zeros_like(margins), margins], dim=1)
        return margins.softmax(dim=1).numpy()

    def features(self, trials: Batch) -> np.ndarray:
        return trials.signal.flatten(1).double().numpy()

    def tensors(self) -> dict[str, Tensor]:
        import skops.io

        archive = skops.io.dumps(self.estimator, compression=zipfile.ZIP_DEFLATED)
        _refuse_untrusted(archive)
        return {"skops": torch.frombuffer(bytearray(archive), dtype=torch.uint8)}

    def load(self, tensors: Mapping[str, Tensor]) -> None:
        import skops.io

        if set(tensors) != {"skops"}:
            raise BrainzooError("its tensors do not hold a scikit-learn estimator.")
        archive = tensors["skops"].numpy().tobytes()
        _refuse_untrusted(archive)
        self.estimator = skops.io.loads(archive, trusted=list(TRUSTED_TYPES))


Backend = NeuralBackend | EstimatorBackend


def _refuse_untrusted(archive: bytes) -> None:
    import skops.io

    if untrusted := set(skops.io.get_untrusted_types(data=archive)) - set(TRUSTED_TYPES):
        raise BrainzooError(
            f"The estimator holds types that a checkpoint may not load: {listing(sorted(untrusted))}. "
            "Build it from scikit-learn's own classes."
        )


@contextmanager
def seeded(*seeds: int) -> Iterator[None]:
    """Draw torch's random numbers from `seeds` for a while, and leave the caller's as they were."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(np.random.SeedSequence(seeds).generate_state(1)[0]))
        yield


def build_network(model: Any, shape: Shape) -> Network:
    module = instantiate(model, shape)
    if not isinstance(module, nn.Module):
        raise BrainzooError(
            f"'{architecture_of(model).name}' made a {type(module).__name__}, not a torch module. "
            "Register a scikit-learn estimator with neural=False."
        )
    return module if isinstance(module, Network) else PlainModule(module)


def build_backend(model: Any, shape: Shape, seed: int) -> Backend:
    if architecture_of(model).neural:
        with seeded(seed):
            return NeuralBackend(build_network(model, shape))
    estimator = instantiate(model, shape)
    unseeded = [key for key, value in estimator.get_params().items() if key.endswith("random_state") and value is None]
    return EstimatorBackend(estimator.set_params(**dict.fromkeys(unseeded, seed)))
