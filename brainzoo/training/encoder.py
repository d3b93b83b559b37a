"""Pretraining an encoder on many tasks: it learns to calibrate well, and keeps no task's classes."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
import torch
from pydantic import BeforeValidator, Field, PositiveInt, model_validator
from torch import Tensor

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.channels import EEG, Channel
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.models.backends import NeuralBackend, build_network, seeded
from brainzoo.models.batch import Batch
from brainzoo.models.few_trial import FewTrial
from brainzoo.models.few_trial.relevance import Relevance
from brainzoo.models.few_trial.ridge import solve
from brainzoo.models.network import Network
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.presets import settle_recipe
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.simulation.eeg_tasks import SFREQ
from brainzoo.training.config import RunConfig, Schedule
from brainzoo.training.episodes import Episode, Person, draw_episode
from brainzoo.training.fit import require_one_montage
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure
from brainzoo.training.journal import Journal
from brainzoo.training.loop import train_network
from brainzoo.training.prepared import Prepared
from brainzoo.training.rows import require_labels

_SIMULATED = Origin(
    description="Simulated studies of evoked responses, band power, flicker and codes, each with another cap.",
    terms="None, as brainzoo simulates them.",
    simulated=True,
)
_SLOPES = (0.4, 0.6, 0.9, 1.3, 1.8, 2.5, 3.5)

_Source = Annotated[ReadOptions, BeforeValidator(lambda each: {"source": each} if isinstance(each, str) else each)]


class Pretraining(Schedule):
    """Its `epochs` and `batch_size` count episodes."""

    datasets: list[_Source] = []  # noqa: RUF012
    simulated: float = Field(0.8, ge=0, le=1)  # the share of episodes; all of them without `datasets`
    episodes: PositiveInt = 1600  # each takes about 4 MB of memory
    epochs: PositiveInt = 4
    batch_size: PositiveInt = 4
    learning_rate: float = Field(5e-3, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _usual_schedule(cls, values: Any) -> Any:
        return {"schedule": "cosine", "clip": 0.5, **values} if isinstance(values, dict) else values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(each.source is None for each in self.datasets):
            raise BrainzooError("Each of 'datasets' needs a 'source'.")
        return self


class _Learner(Network):
    """For the one training loop. A batch's `target` holds the numbers of its episodes."""

    def __init__(self, relevance: Relevance, episode: Callable[[int], Episode]) -> None:
        super().__init__()
        self.relevance, self.episode = relevance, episode

    def batch_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        episodes = (_on(batch.target.device, self.episode(number)) for number in batch.target.tolist())
        return torch.stack([self._loss(episode) for episode in episodes]).mean(), {}

    def _loss(self, episode: Episode) -> Tensor:
        """On its test trials, with the level and the best slope given: a real calibration finds those in folds."""
        tables = {name: table.float() for name, table in episode.tables.items()}
        weights, target = solve(tables, episode.target, self.relevance(episode.evidence)), episode.test_target
        parts = [episode.test_tables[name].flatten(1).float() @ each.flatten(1).T for name, each in weights.items()]
        scores, shares = torch.stack(parts).sum(dim=0), 1 / torch.bincount(target)[target]
        shares = shares / shares.sum()
        scores = scores - shares @ scores
        scores = scores / (shares @ scores.square().mean(dim=1) + 1e-12).sqrt()
        logs = (scores.new_tensor(_SLOPES)[:, None, None] * scores).log_softmax(dim=2)
        return (-logs[:, torch.arange(len(target)), target] @ shares).min() / math.sqrt(math.log(scores.shape[1]))


def pretrain_encoder(config: RunConfig, plan: Pretraining, datasets: Sequence[Dataset], journal: Journal) -> Fitted:
    """A decoder without classes, for `finetune`. `datasets` may differ in everything."""
    placeholder = _placeholder()
    config = config.with_changes({"recipe": settle_recipe(config.recipe, placeholder)})
    recipe = Recipe(config.recipe)
    trials, timing = recipe.cut(placeholder)
    prepared = Prepared.of(trials, recipe, timing, Montages.of(trials), ())
    with seeded(config.seed):
        network = build_network(config.model, prepared.shape)
    if not isinstance(network, FewTrial):
        raise BrainzooError(f"'pretraining' is for the model few_trial, not for {config.model['name']}.")

    for data in datasets:
        require_labels(data, "Pretraining")
    sets = [[Person.of(data.subject(subject), recipe) for subject in data.subjects] for data in datasets]
    simulated = plan.simulated if sets else 1
    episode = functools.cache(lambda number: draw_episode(sets, simulated, recipe, (config.seed, number)))
    numbers = torch.arange(plan.episodes)
    learner = _Learner(network.relevance.requires_grad_(True), episode)
    batch = Batch(torch.zeros(plan.episodes, 1, 1), numbers, numbers)
    train_network(learner, batch, None, plan, seed=config.seed, stage="pretrain", journal=journal)
    network.relevance.requires_grad_(False)

    history = [Exposure.of("pretrain", data) for data in datasets if simulated < 1]
    if simulated:
        n_studies = round(simulated * plan.episodes)
        history.append(Exposure(kind="pretrain", origin=_SIMULATED, subjects=(), n_trials=n_studies))
    seen = np.unique(np.concatenate([np.zeros(0, np.int64), *(data.fingerprints() for data in datasets)]))
    return Fitted(config, prepared.recipe, (), prepared.shape, NeuralBackend(network), tuple(history), seen)


@torch.no_grad()
def encode_unlabelled(encoder: Fitted, data: Dataset) -> tuple[Dataset, np.ndarray]:
    """The trials that `data` gives, and their features. Each person's own trials set their whitening."""
    recipe = encoder.recipe.recipe
    trials, timing = recipe.cut(data)
    montages = Montages.of(trials)
    require_one_montage(encoder.config, montages)
    prepared = Prepared.of(trials, recipe, timing, montages, ())
    network = build_network(encoder.config.model, prepared.shape)
    assert isinstance(network, FewTrial)
    notify(
        "An encoder adapts to the trials that it is given, without their labels, so these features do not compare "
        "with those of another call. A fine-tuned decoder's do."
    )
    return prepared.trials, network.encode_by_person(prepared.batch).numpy()


def _placeholder() -> Dataset:
    """A checkpoint names a cap and a window. An encoder has none of its own, so it names the smallest."""
    noise = 1e-5 * np.random.default_rng(0).standard_normal((2, 1, round(SFREQ)))
    return Dataset.from_recording(Recording(noise, (Channel("Cz", EEG, "V"),), SFREQ))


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
