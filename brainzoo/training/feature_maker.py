"""Any decoder as one fixed function from trials to features, so that those of two calls compare."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import Dataset
from brainzoo.models.base.backends import Backend, NeuralBackend, build_network, seeded
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.encoder import Encoder
from brainzoo.models.base.forecaster import Forecaster
from brainzoo.models.base.network import Network
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.window_encoder import WindowEncoder
from brainzoo.models.layers.windows import covering_windows
from brainzoo.preprocess.montages import NEW_SUBJECT, Montages
from brainzoo.preprocess.recipe import FittedRecipe
from brainzoo.training.batches import shape_of, to_batch
from brainzoo.training.fit import require_one_montage
from brainzoo.training.fitted import Fitted
from brainzoo.training.prepared import Prepared
from brainzoo.training.settling import settled
from brainzoo.training.tuning.inputs import timing_for


@dataclass(frozen=True)
class FeatureMaker:
    recipe: FittedRecipe
    shape: Shape
    backend: Backend
    source: Fitted

    def features(self, data: Dataset) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the rows that give a trial, and `(trial, feature)` for those."""
        trials = self.recipe.finish(self.recipe.cut(self.source.in_own_window(data).numbered()))
        features = self.backend.features(to_batch(trials, self.recipe.montages, ()))
        return trials.table["row"], features.reshape(len(trials), -1)

    def width(self) -> int:
        noise = torch.randn(1, self.shape.n_channels, self.shape.n_times, generator=torch.Generator().manual_seed(0))
        return self.backend.features(Batch(noise, torch.tensor([NEW_SUBJECT]), torch.tensor([-1]))).size


def feature_maker(fitted: Fitted, data: Dataset | None = None) -> FeatureMaker:
    """data: trials from which an encoder or a forecaster takes the cap, the window and the scale, but no label."""
    if fitted.knows_any_cap and data is not None:
        fitted = settled(fitted, data)
    if not (fitted.is_encoder or fitted.knows_any_cap) and fitted.task != "forecast":
        return FeatureMaker(fitted.recipe, fitted.shape, fitted.backend, fitted)
    if data is None:
        raise BrainzooError(
            "This checkpoint has no cap or window of its own. Give it some of your trials to take them from."
        )
    if fitted.task == "forecast":
        return _of_forecaster(fitted, data)
    prepared, network = built_for(fitted, data)
    if isinstance(network, Encoder):
        network.take_measure(prepared.batch)
    return FeatureMaker(prepared.recipe, prepared.shape, NeuralBackend(network), fitted)


def built_for(encoder: Fitted, data: Dataset) -> tuple[Prepared, Network]:
    """The trials that `data` gives, and a network of their shape with the encoder's weights."""
    assert isinstance(encoder.backend, NeuralBackend)
    recipe, source = encoder.recipe.recipe, encoder.backend.network
    trials, timing = recipe.cut(data)
    montages = Montages.of(trials)
    require_one_montage(encoder.config, montages)
    prepared = Prepared.of(trials, recipe, timing, montages, ())
    with seeded(encoder.config.seed), torch.no_grad():
        network = build_network(encoder.config.model, prepared.shape).eval()
        if isinstance(network, Encoder | WindowEncoder) and isinstance(source, Encoder | WindowEncoder):
            network.shared().load_state_dict(source.shared().state_dict())
        else:
            network.inherit(source, prepared.batch, False)
    return prepared, network


class _OverWindows(Network):
    """A forecaster's features, averaged over the windows that cover a trial, as `Decoder.encode` gives them."""

    def __init__(self, forecaster: Forecaster, length: int) -> None:
        super().__init__()
        self.forecaster, self.length = forecaster, length

    def forward_features(self, signal: Tensor) -> Tensor:
        windows = covering_windows(signal, self.length)
        return self.forecaster.describe(windows.flatten(0, 1), False).unflatten(0, windows.shape[:2]).mean(dim=1)


def _of_forecaster(fitted: Fitted, data: Dataset) -> FeatureMaker:
    assert isinstance(fitted.backend, NeuralBackend) and isinstance(fitted.backend.network, Forecaster)
    recipe = replace(fitted.recipe, timing=timing_for(fitted, data))
    example = recipe.finish(recipe.cut(data)[:1])
    network = _OverWindows(fitted.backend.network, fitted.shape.n_times)
    return FeatureMaker(recipe, shape_of(example, Montages.of(example), 0), NeuralBackend(network), fitted)
