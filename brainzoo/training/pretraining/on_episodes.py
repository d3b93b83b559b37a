"""Pretraining an encoder on many tasks: it learns to calibrate well, and keeps no task's classes."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.models.base.backends import NeuralBackend, build_network, seeded
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.encoder import Encoder
from brainzoo.models.base.network import Network
from brainzoo.models.base.registry import architecture_of, is_window_encoder
from brainzoo.preprocess.presets import settle_recipe
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.named.untouched import split_untouched
from brainzoo.training.config import RunConfig
from brainzoo.training.feature_maker import built_for
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure
from brainzoo.training.journal import Journal
from brainzoo.training.loop import train_network
from brainzoo.training.placeholder import placeholder, prepared_placeholder
from brainzoo.training.pretraining import Pretraining, eeg_episodes, fnirs_episodes
from brainzoo.training.pretraining.eeg_episodes import Person
from brainzoo.training.pretraining.on_windows import pretrain_on_windows
from brainzoo.training.rows import require_labels

_SIMULATED = Origin(
    description="Simulated studies of evoked responses, band power, flicker and codes, each with another cap.",
    terms="None, as brainzoo simulates them.",
    simulated=True,
)


class _Learner(Network):
    """For the one training loop. A batch's `target` holds the numbers of its episodes."""

    def __init__(self, shared: nn.Module, episode: Callable[[int], Any], loss: Callable[[Any, Any], Tensor]) -> None:
        super().__init__()
        self.relevance, self.episode, self.loss = shared, episode, loss  # a killed run knows them by this name

    def batch_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        drawn = (_on(batch.target.device, self.episode(number)) for number in batch.target.tolist())
        return torch.stack([self.loss(self.relevance, episode) for episode in drawn]).mean(), {}


def pretrain_encoder(
    config: RunConfig, plan: Pretraining, datasets: Sequence[Dataset], journal: Journal, start: Fitted | None = None
) -> Fitted:
    """A decoder without classes, for `finetune`. `datasets` may differ in everything."""
    if is_window_encoder(config.model):
        return pretrain_on_windows(config, plan, to_learn_from(plan, datasets), journal, start)
    factory = architecture_of(config.model).factory
    if not (isinstance(factory, type) and issubclass(factory, Encoder)):
        raise BrainzooError(
            "'pretraining' without 'classes' is for the model few_trial, haemo or channel_net, not for "
            f"{config.model['name']}."
        )
    kind = factory.modality
    config = config.with_changes({"recipe": settle_recipe(config.recipe, placeholder(kind))})
    recipe, prepared = Recipe(config.recipe), prepared_placeholder(config, kind)
    with seeded(config.seed):
        network = build_network(config.model, prepared.shape)
    assert isinstance(network, Encoder)

    datasets = to_learn_from(plan, datasets)
    for data in datasets:
        require_labels(data, "Pretraining")
    sets = [[Person.of(data.subject(subject), recipe) for subject in data.subjects] for data in datasets]
    if kind == "eeg":
        simulated, loss = plan.simulated if sets else 1, eeg_episodes.episode_loss
        draw: Callable[..., Any] = partial(eeg_episodes.draw_episode, sets, simulated, recipe, states=plan.states)
    elif not sets or plan.simulated:
        raise BrainzooError("An fNIRS encoder learns from real recordings: name 'datasets', and set 'simulated' to 0.")
    else:
        simulated, loss, draw = 0, fnirs_episodes.episode_loss, partial(fnirs_episodes.draw_episode, sets)  # type: ignore[assignment]
    episode = cache(lambda number: draw((config.seed, number)))
    numbers = torch.arange(plan.episodes)
    learner = _Learner(network.shared().requires_grad_(True), episode, loss)
    batch = Batch(torch.zeros(plan.episodes, 1, 1), numbers, numbers)
    train_network(learner, batch, None, plan, seed=config.seed, stage="pretrain", journal=journal)
    network.shared().requires_grad_(False)

    history = [Exposure.of("pretrain", data) for data in datasets if simulated < 1]
    if simulated:
        n_studies = round(simulated * plan.episodes)
        history.append(Exposure(kind="pretrain", origin=_SIMULATED, subjects=(), n_trials=n_studies))
    seen = np.unique(np.concatenate([np.zeros(0, np.int64), *(data.fingerprints() for data in datasets)]))
    return Fitted(config, prepared.recipe, (), prepared.shape, NeuralBackend(network), tuple(history), seen)


def to_learn_from(plan: Pretraining, datasets: Sequence[Dataset]) -> list[Dataset]:
    kept = (split_untouched(each)[0] if plan.untouched else each for each in datasets)
    return [each for each in kept if len(each) or not plan.untouched]


def without_people(datasets: Sequence[Dataset], held_out: Dataset) -> list[Dataset]:
    """What may be pretrained on, if the people of `held_out` are to be new."""
    people, trials = held_out.identities, held_out.fingerprints()
    kept = (each[~(np.isin(each.identities, people) | np.isin(each.fingerprints(), trials))] for each in datasets)
    return [each for each in kept if len(each)]


@torch.no_grad()
def encode_unlabelled(encoder: Fitted, data: Dataset) -> tuple[Dataset, np.ndarray]:
    """The trials that `data` gives, and their features. Each person's own trials set their whitening."""
    prepared, network = built_for(encoder, data)
    if not isinstance(network, Encoder):
        return prepared.trials, NeuralBackend(network).features(prepared.batch)
    notify(
        "An encoder adapts to the trials that it is given, without their labels, so these features do not compare "
        "with those of another call. A fine-tuned decoder's do."
    )
    return prepared.trials, network.encode_by_person(prepared.batch).numpy()


def _on(device: torch.device, value: Any) -> Any:
    if device.type == "cpu":
        return value
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{each.name: _on(device, getattr(value, each.name)) for each in fields(value)})
    if isinstance(value, dict):
        return {key: _on(device, each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_on(device, each) for each in value)
    return value.to(device) if isinstance(value, Tensor) else value
