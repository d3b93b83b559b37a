"""Pretraining a network that knows one task: each person's trials give a lesson, and the lessons its knowledge."""

from collections.abc import Sequence

import numpy as np
import torch

from brainzoo.common.errors import BrainzooError, listing, without_notices
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.label_meanings import meanings
from brainzoo.models.base.backends import NeuralBackend, build_network, seeded
from brainzoo.models.base.registry import architecture_of
from brainzoo.models.base.task_network import Lesson, TaskNetwork
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.simulation.oddball import simulate_oddball
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure
from brainzoo.training.placeholder import prepared_placeholder
from brainzoo.training.prepared import Prepared
from brainzoo.training.pretraining import Pretraining
from brainzoo.training.pretraining.on_episodes import to_learn_from

_SIMULATED = Origin(
    description=(
        "Simulated responses to a rare target: a P2, an N2, a P3 and a slow wave, after a display's delay. Their "
        "ranges were set after a look at p300_speller, so a score on that set is on the high side."
    ),
    terms="None, as brainzoo simulates them.",
    simulated=True,
)


@torch.no_grad()
def pretrain_task(config: RunConfig, plan: Pretraining, datasets: Sequence[Dataset]) -> Fitted:
    """A decoder of `plan.classes` for any cap."""
    kind, classes = architecture_of(config.model).factory, tuple(plan.classes)
    if not (isinstance(kind, type) and issubclass(kind, TaskNetwork)):
        raise BrainzooError(f"{config.model['name']} learns no task for any cap, so 'classes' does not apply.")
    datasets = [as_classes(each, classes) for each in to_learn_from(plan, datasets)]
    studies = [[_lesson(config, data.subject(each), classes) for each in _with_both(data)] for data in datasets]
    history = [Exposure.of("pretrain", data) for data in datasets]
    if plan.simulated:
        sites = getattr(kind, "simulated_sites", None)
        if sites is None:
            raise BrainzooError(f"Nothing can be simulated for {config.model['name']}. Set 'simulated' to 0.")
        people = (simulate_oddball((config.seed, number), sites) for number in range(plan.episodes))
        studies.append([_lesson(config, each, ("other", "target")) for each in people])
        history.append(Exposure(kind="pretrain", origin=_SIMULATED, subjects=(), n_trials=plan.episodes))
    if not (studies and all(studies)):
        raise BrainzooError(f"Name 'datasets', each with some people who have trials of both {listing(classes)}.")

    prepared = prepared_placeholder(config, kind.modality, classes, kind.window)
    network = _network(config, prepared)
    network.know(studies)
    network.positive.fill_(1)
    seen = np.unique(np.concatenate([np.zeros(0, np.int64), *(data.fingerprints() for data in datasets)]))
    return Fitted(config, prepared.recipe, classes, prepared.shape, NeuralBackend(network), tuple(history), seen)


def as_classes(data: Dataset, classes: tuple[str, ...]) -> Dataset:
    meant = meanings(data.classes, classes)
    if set(meant.values()) != set(classes) or len(meant) < len(data.classes):
        raise BrainzooError(
            f"The labels {listing(data.classes)} do not mean {listing(classes)}. Rename them with 'events'."
        )
    return data.with_columns(label=[meant[label] for label in data.labels])


def _with_both(data: Dataset) -> list[str]:
    return [each for each in data.subjects if len(data.subject(each).classes) == 2]


def _lesson(config: RunConfig, person: Dataset, classes: tuple[str, ...]) -> Lesson:
    recipe = Recipe(config.recipe)
    with without_notices():
        trials, timing = recipe.cut(person)
        prepared = Prepared.of(trials.without_spoilt(), recipe, timing, Montages.of(trials), classes)
    return _network(config, prepared).lesson(prepared.batch.signal, prepared.batch.target == 1)


def _network(config: RunConfig, prepared: Prepared) -> TaskNetwork:
    with seeded(config.seed):
        network = build_network(config.model, prepared.shape)
    assert isinstance(network, TaskNetwork)
    return network
