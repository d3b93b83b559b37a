"""A network as a regressor, with an output for each target. Its head is solved for where it would be for classes."""

from collections.abc import Sequence

import numpy as np
import torch

from brainzoo.common.errors import BrainzooError
from brainzoo.data.targets import levels_of
from brainzoo.models.base.backends import NeuralBackend, build_network, seeded
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.layers.value_ridge import best_penalties, weights_along
from brainzoo.training.batches import check_scale
from brainzoo.training.config import RunConfig
from brainzoo.training.journal import Journal
from brainzoo.training.loop import train_network
from brainzoo.training.networks import refit, search, train_candidate
from brainzoo.training.prepared import Prepared


def fit_network(
    config: RunConfig,
    prepared: Prepared,
    tests: Sequence[np.ndarray],
    source: Network | None,
    journal: Journal,
    stage: str,
) -> tuple[RunConfig, NeuralBackend, np.ndarray | None]:
    """source: a pretrained network to start from. The held-out answers are NaN for trials that were not held out."""
    check_scale(prepared.trials)
    with seeded(config.seed):
        network = build_network(config.model, prepared.shape).eval()
    if not network.can_regress:
        raise BrainzooError(f"'{config.model['name']}' only tells classes apart. For a scale, try few_trial or haemo.")
    if source is None and not network.starts_in_closed_form:
        return _from_scratch(config, prepared, tests, journal, stage)

    held_out, stages = None, [("tune", config.finetune.tune if source else config.training, None)]
    with torch.no_grad(), seeded(config.seed):
        if network.starts_in_closed_form:
            if source:
                network.shared().load_state_dict(source.shared().state_dict())  # type: ignore[operator]
            held_out = _solve(network, prepared.batch, tests)
        else:
            stages.insert(0, ("align", config.finetune.align, network.inherit(source, prepared.batch, False)))  # type: ignore[arg-type]
    for name, schedule, only in stages:
        if schedule.epochs and only != []:
            held_out = None  # they were those of other weights
            named = f"{stage} {name}"
            train_network(
                network, prepared.batch, None, schedule, seed=config.seed, stage=named, journal=journal, only=only
            )
    return config, NeuralBackend(network), held_out


def _from_scratch(
    config: RunConfig, prepared: Prepared, tests: Sequence[np.ndarray], journal: Journal, stage: str
) -> tuple[RunConfig, NeuralBackend, np.ndarray | None]:
    """The last fold chooses the epoch and the settings."""
    if len(tests) < 2 or not config.training.validation_fraction:
        return config, train_candidate(config, prepared, None, journal, stage).backend, None
    held, batch = tests[-1], prepared.batch
    rest = Prepared(prepared.recipe, prepared.shape, batch[~held], prepared.trials[~held])
    best = search(config, rest, batch[held], journal, stage, by_loss=True)[0]
    answers = np.full((len(batch), prepared.shape.n_outputs), np.nan)
    answers[held] = best.backend.outputs(batch[held]).reshape(held.sum(), -1)
    best = refit(best, prepared, journal, stage) if best.config.training.refit else best
    return best.config, best.backend, answers


def _solve(network: Network, trials: Batch, tests: Sequence[np.ndarray]) -> np.ndarray | None:
    """Each target is solved by itself, with the features weighted as for telling its lower half from its upper."""
    features, expectation = network.for_regression(trials)
    values = np.asarray(trials.values, np.float64)

    def fit(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre = features[rows].mean(dim=0)
        centred = features[rows] - centre
        plain, weights = centred.double().numpy(), []
        for column in values[rows].T[..., None]:
            levels = torch.from_numpy(levels_of(column))
            is_weighted = expectation is not None and len(levels.unique()) > 1
            expected = expectation(centred, levels).double().numpy() if expectation and is_weighted else plain
            weights.append(weights_along(plain, expected, column))
        return np.concatenate(weights, axis=2), centre.double().numpy()

    def answer(test: np.ndarray) -> np.ndarray:
        weights, centre = fit(~test)
        return (features[test].double().numpy() - centre) @ weights + values[~test].mean(axis=0)

    best, held_out = best_penalties(answer, values, tests)
    weights, centre = fit(np.ones(len(values), bool))
    weight, head = weights[best, :, np.arange(len(best))], network.output_layer()
    head.get_parameter("weight").copy_(torch.from_numpy(weight))
    head.get_parameter("bias").copy_(torch.from_numpy(values.mean(axis=0) - weight @ centre))
    return held_out
