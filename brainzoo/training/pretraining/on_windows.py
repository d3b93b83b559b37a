"""Pretraining without labels: a channel's features are to tell which of many windows follows its own."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainzoo.common.errors import BrainzooError
from brainzoo.common.progress import progress_bar
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.stretches import whole_recordings
from brainzoo.models.base.backends import NeuralBackend, build_network, seeded
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.window_encoder import WindowEncoder
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure
from brainzoo.training.journal import Journal
from brainzoo.training.loop import train_network
from brainzoo.training.placeholder import prepared_placeholder
from brainzoo.training.pretraining import Pretraining
from brainzoo.training.pretraining.window_pairs import Episodes, Study, studies_of

_READOUT_EPISODES = 600
_POOL = 4  # times the episodes that a run takes, so that an epoch seldom draws one of an earlier epoch


class _Learner(Network):
    """For the one training loop. A batch's `target` holds the numbers of its episodes."""

    def __init__(self, encoder: WindowEncoder, episodes: Episodes, seed: int) -> None:
        super().__init__()
        self.shared, self.learnt, self.episodes, self.seed = encoder.body, encoder.learnt, episodes, seed
        self.places = {study.channel_names: encoder.places_of(study.channel_names) for study in episodes.studies}

    def batch_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        scored = [self._score(number, batch.target.device) for number in batch.target.tolist()]
        loss, found = (torch.stack(each).mean() for each in zip(*scored, strict=True))
        return loss, {"found": found}

    def inputs(self, number: int) -> tuple[Tensor, Tensor, Tensor]:
        """An episode's windows, their channels' places, and the channels to describe."""
        episode = self.episodes.draw((self.seed, number))
        places = self.places[episode.study.channel_names][episode.channels] * episode.is_named
        return torch.from_numpy(episode.windows), places, torch.from_numpy(episode.chosen)

    def _score(self, number: int, device: torch.device) -> tuple[Tensor, Tensor]:
        return pairing_loss(self.learnt(*(each.to(device) for each in self.inputs(number))))


def pairing_loss(features: Tensor) -> tuple[Tensor, Tensor]:
    """From `(2 x pair, channel, feature)`: the loss, and the share of windows that are nearest to their partner.

    Rivals are the same channel at other times and in other people, so that the channel's place tells nothing. With
    distances, and not angles, a feature grows as far as it is steady over seconds, which a linear model can use.
    """
    earlier, later = features.transpose(0, 1).chunk(2, dim=1)
    logits = earlier @ later.mT - (earlier.square().sum(dim=2)[:, :, None] + later.square().sum(dim=2)[:, None]) / 2
    both = torch.cat([logits, logits.mT])
    partners = torch.arange(both.shape[1], device=both.device).expand(len(both), -1)
    return functional.cross_entropy(both, partners), (both.argmax(dim=1) == partners).float().mean()


def untrained(config: RunConfig) -> Fitted:
    """The encoder as pretraining finds it."""
    prepared = prepared_placeholder(config, config.model["signal"])
    with seeded(config.seed):
        backend = NeuralBackend(build_network(config.model, prepared.shape))
    nothing = Exposure(kind="pretrain", origin=Origin(), subjects=(), n_trials=0)
    return Fitted(config, prepared.recipe, (), prepared.shape, backend, (nothing,), np.zeros(0, np.int64))


def read_studies(encoder: Fitted, whole: Dataset) -> list[Study]:
    return studies_of(whole, encoder.recipe.recipe, network_of(encoder).patch, encoder.shape.sfreq)


def learn(encoder: Fitted, studies: Sequence[Study], plan: Pretraining, journal: Journal) -> None:
    """Train the weights of `encoder` in place."""
    network, seed = network_of(encoder), encoder.config.seed
    learner = _Learner(network, Episodes(studies, network.patch, network.per_unit), seed)
    numbers = torch.arange(_POOL * plan.episodes * plan.epochs)
    schedule = plan.model_copy(update={"epoch_size": plan.episodes})
    batch = Batch(torch.zeros(len(numbers), 1, 1), numbers, numbers)
    train_network(learner, batch, None, schedule, seed=seed, stage="pretrain", journal=journal)
    _fit_readout(network, learner, min(_READOUT_EPISODES, plan.episodes * plan.epochs))


@torch.no_grad()
def _fit_readout(network: WindowEncoder, learner: _Learner, n_episodes: int) -> None:
    """To the mean of each pair, which is steadier than a window. An episode's own mean tells only of its device."""
    size = len(network.readout.centre)
    mean, covariance = torch.zeros(size), torch.zeros(size, size, dtype=torch.float64)
    with progress_bar("readout", n_episodes) as advance:
        for number in range(n_episodes):
            windows, places, _ = learner.inputs(number)
            values = torch.cat([network.gathered(each, places) for each in windows.split(16)])
            pairs = values.unflatten(0, (2, -1)).mean(dim=0)
            mean += pairs.mean(dim=0) / n_episodes
            covariance += pairs.T.cov() / n_episodes
            advance("")
    network.readout.fit(mean, covariance)


def pretrain_on_windows(
    config: RunConfig, plan: Pretraining, datasets: Sequence[Dataset], journal: Journal, start: Fitted | None = None
) -> Fitted:
    """An encoder without classes. It goes on from the weights of `start`, whose history it then keeps."""
    encoder = untrained(config)
    if start:
        if start.config.model != config.model:
            raise BrainzooError(f"The checkpoint to start from is the model {start.config.model}, not {config.model}.")
        network_of(encoder).shared().load_state_dict(network_of(start).shared().state_dict())
    wholes = [whole_recordings(each) for each in datasets]
    if not wholes:
        raise BrainzooError("There is nothing to learn from. Name folders or datasets in 'pretraining.datasets'.")
    learn(encoder, [study for whole in wholes for study in read_studies(encoder, whole)], plan, journal)

    history = (*(start.history if start else ()), *(Exposure.of("pretrain", each, unlabelled=True) for each in wholes))
    seen = np.unique(np.concatenate([(start or encoder).seen, *(whole.fingerprints() for whole in wholes)]))
    return Fitted(config, encoder.recipe, (), encoder.shape, encoder.backend, history, seen)


def network_of(encoder: Fitted) -> WindowEncoder:
    assert isinstance(encoder.backend, NeuralBackend) and isinstance(encoder.backend.network, WindowEncoder)
    return encoder.backend.network
