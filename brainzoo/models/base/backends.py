"""Torch networks and scikit-learn estimators behind one interface for prediction and storage."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.estimator_backend import EstimatorBackend, build_estimator
from brainzoo.models.base.registry import architecture_of, instantiate
from brainzoo.models.base.shape import Shape

if TYPE_CHECKING:
    from torch import Tensor

    from brainzoo.models.base.network import Network


class NeuralBackend:
    def __init__(self, network: Network) -> None:
        self.network = network.eval()

    @property
    def remeasures(self) -> bool:
        return self.network.remeasures and self.network.uses_knowledge

    @property
    def follows(self) -> bool:
        return self.network.follows and self.network.uses_knowledge

    @property
    def copies(self) -> Mapping[str, str]:
        return self.network.core().copies

    @copies.setter
    def copies(self, copies: Mapping[str, str]) -> None:
        self.network.core().copies = copies

    def finish(self) -> None:
        """A network's fit is never postponed."""

    def outputs(self, trials: Batch) -> np.ndarray:
        return self._in_chunks(self.network, trials)

    def probabilities(self, trials: Batch) -> np.ndarray:
        import torch

        return torch.from_numpy(self.outputs(trials)).double().softmax(dim=1).numpy()

    def similarities(self, trials: Batch, sentences: Sequence[str], encoder: str | None) -> np.ndarray:
        import torch

        with torch.no_grad():
            features = torch.from_numpy(self.features(trials))
            return self.network.core().similarities(features, sentences, encoder).numpy()

    def features(self, trials: Batch) -> np.ndarray:
        return self._in_chunks(self.network.forward_features, trials)

    def _in_chunks(self, run: Callable[..., Tensor], trials: Batch) -> np.ndarray:
        import torch

        self.network.eval()
        with torch.no_grad():
            return torch.cat([run(*self.network.model_input(chunk)) for chunk in trials.chunks()]).numpy()

    def n_parameters(self) -> int:
        return sum(parameter.numel() for parameter in self.network.parameters())

    def tensors(self) -> dict[str, Tensor]:
        return {name: tensor.cpu() for name, tensor in self.network.state_dict().items()}

    def load(self, tensors: Mapping[str, Tensor]) -> None:
        try:
            self.network.load_state_dict(tensors, strict=True)
        except RuntimeError as error:
            raise BrainzooError(f"its tensors do not fit its architecture. {error}") from error


Backend = NeuralBackend | EstimatorBackend


@contextmanager
def seeded(*seeds: int) -> Iterator[None]:
    """Draw torch's random numbers from `seeds` for a while, and leave the caller's as they were."""
    import torch

    # For each kind of device that is absent, `torch.manual_seed` would store a stack trace.
    seed = torch.manual_seed if torch.accelerator.is_available() else torch.default_generator.manual_seed
    with torch.random.fork_rng(devices=[]):
        seed(int(np.random.SeedSequence(seeds).generate_state(1)[0]))
        yield


def build_network(model: Any, shape: Shape) -> Network:
    from torch import nn

    from brainzoo.models.base.network import Network, PlainModule

    module = instantiate(model, shape)
    if not isinstance(module, nn.Module):
        raise BrainzooError(
            f"'{architecture_of(model).name}' made a {type(module).__name__}, not a torch module. "
            "Register a scikit-learn estimator with neural=False."
        )
    return module if isinstance(module, Network) else PlainModule(module)


def build_backend(model: Any, shape: Shape, seed: int) -> Backend:
    if not architecture_of(model).neural:
        return build_estimator(model, shape, seed)
    with seeded(seed):
        return NeuralBackend(build_network(model, shape))
