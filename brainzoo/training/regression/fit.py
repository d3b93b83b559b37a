"""From trials with values to a regressor, from scratch or from a pretrained network."""

from dataclasses import replace

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.data.dataset import Dataset
from brainzoo.data.target_design import Layout, value_folds
from brainzoo.data.targets import REGRESS, values_of, with_values
from brainzoo.data.timeline import Timeline
from brainzoo.metrics.classification import FOLD_DEPENDENCE
from brainzoo.metrics.regression import score_values
from brainzoo.models.base.registry import architecture_of, task_of
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.presets import settle_recipe
from brainzoo.preprocess.recipe import FittedRecipe, Recipe
from brainzoo.training.config import RunConfig
from brainzoo.training.fit import require_one_montage
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure
from brainzoo.training.journal import Journal
from brainzoo.training.prepared import Prepared
from brainzoo.training.regression.estimators import fit_estimator
from brainzoo.training.rows import require_labels

_N_FOLDS, _FEWEST_TRIALS = 5, 5
_PERMUTATIONS = 199  # for the validation score, which is no test


def fit_regressor(
    config: RunConfig,
    data: Dataset,
    journal: Journal,
    stage: str = "train",
    like: FittedRecipe | None = None,
    start: Fitted | None = None,
) -> Fitted:
    """like: as for `fit`. start: a network whose weights it begins with."""
    if task_of(config.model) not in ("classify", REGRESS):
        raise BrainzooError(f"'{config.model['name']}' cannot regress. Try ridge, tangent_space, few_trial or haemo.")
    require_labels(data, "Regression")
    config = config.with_changes({"recipe": settle_recipe(config.recipe, data), "task": REGRESS})
    recipe, names = Recipe(config.recipe), data.origin.targets
    trials, timing = recipe.cut(data, like.timing if like else None)
    trials = trials.without_spoilt()
    if like and like.montages.channels and not like.montages.takes_any:
        trials = like.montages.select(trials)
    truth = values_of(trials)
    if len(truth) < _FEWEST_TRIALS:
        raise BrainzooError(f"Regression needs {_FEWEST_TRIALS} trials or more, but there are {len(truth)}.")
    if constant := [name for name, each in zip(names, np.ptp(truth, axis=0), strict=True) if not each]:
        raise BrainzooError(f"Regression needs values that differ, but every trial has the same {listing(constant)}.")
    means, spreads, montages = truth.mean(axis=0), truth.std(axis=0), Montages.of(trials)
    require_one_montage(config, montages)
    is_neural, standard = architecture_of(config.model).neural, with_values(trials, (truth - means) / spreads, names)
    prepared = Prepared.of(standard, recipe, timing, montages, names, as_tensors=is_neural)

    timeline = Timeline.of(prepared.trials)
    folds = value_folds(timeline, _N_FOLDS, config.seed)
    tests = [each for each in folds.tests() if (~each).sum() > 2]
    if is_neural:
        from brainzoo.training.regression.networks import fit_network  # here, since it imports torch

        source = getattr(start and start.backend, "network", None)
        config, network, held_out = fit_network(config, prepared, tests, source, journal, stage)
    else:
        estimator, held_out = fit_estimator(config, prepared, tests)
    layout, truth, validation = Layout.of(timeline), means + spreads * values_of(prepared.trials), None
    if held_out is not None and (rows := np.any(tests, axis=0) & np.isfinite(held_out).all(axis=1)).sum() > 2:
        answers, options = (
            means + spreads * held_out[rows],
            {"dependence": FOLD_DEPENDENCE, "n_permutations": _PERMUTATIONS},
        )
        validation = score_values(truth[rows], answers, means, names, layout[rows], **options)  # type: ignore[arg-type]
    for flaw in (flaws := layout.flaws(truth)):
        notify(flaw)
    details = {"validation": validation and validation.with_flaws(flaws), "split": validation and folds.kind}
    exposure = Exposure.of("finetune" if start else "train", trials, flaws=flaws, **details)
    fitted = Fitted(
        config,
        prepared.recipe,
        names,
        prepared.shape,
        network if is_neural else estimator,
        (exposure,),
        np.unique(data.fingerprints()),
    )
    if start:
        fitted = replace(fitted, history=(*start.history, exposure), seen=np.union1d(start.seen, fitted.seen))
    return replace(fitted, scales=tuple(zip(means.tolist(), spreads.tolist(), strict=True)))
