"""A decoder meets a person through their trials alone. Only the signal is handed on, and never a label."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, CannotSeeError, notify, without_notices
from brainzoo.common.names import called
from brainzoo.data.channels import MODALITY_NAMES, modality
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.metrics.balance import shift
from brainzoo.metrics.class_level import DRIFT, MOST_CLASSES, Level, UsualScores
from brainzoo.models.base.backends import Backend, NeuralBackend, build_network, seeded
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.estimator_backend import EstimatorBackend
from brainzoo.preprocess.cutting import require_events
from brainzoo.preprocess.drift.changes import FEWEST_TO_TELL
from brainzoo.preprocess.drift.sessions import restored, sessions_of
from brainzoo.preprocess.montages import Montages
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure
from brainzoo.training.prepared import Prepared
from brainzoo.training.tuning.inputs import timing_for

_ENOUGH = 20  # trials


def answers(fitted: Fitted, data: Dataset) -> tuple[Dataset, np.ndarray]:
    """The trials that numbered `data` gives, and their probabilities. Each person's session is settled on apart."""
    require_events(data)
    if fitted.adapts:
        notify_if_forgetful(fitted)
    follows = fitted.settles_anew if fitted.adapts else fitted.settles
    sessions = list(sessions_of(data, fewest_trials(fitted)))
    parts, probabilities, counts = [], [], []
    for rows in sessions:
        if fitted.knows_any_cap:
            prepared, backend = _met(fitted, data[rows])
            trials, batch = prepared.trials, prepared.batch
        else:
            trials, batch = _prepared(fitted, data[rows], len(sessions))
            backend = _followed(fitted, batch) if follows else fitted.backend
        counts += [len(trials)] * bool(fitted.adapts or backend is not fitted.backend)
        own = fitted.offset(backend.probabilities(batch))
        if fitted.adapts and not follows and (level := level_for(fitted, drift=0)):
            own = shift(own, -level.after(own[in_time(data, trials)][:: stride(fitted, fitted.adapts.step)]))
        parts.append(trials)
        probabilities.append(own)
    if counts:
        notify(_notice(fitted, counts))
    return in_order_of(data, parts, probabilities)


def in_time(data: Dataset, trials: Dataset) -> np.ndarray:
    """The order in which the trials that were cut from numbered `data` were recorded."""
    onsets = np.nan_to_num(data.onsets[trials.table["row"]])
    return np.lexsort((onsets, trials.recording_of_row))


def stride(fitted: Fitted, step: float | None) -> int:
    """Of windows that are `step` seconds apart, one in so many is new."""
    return max(1, round(fitted.recipe.timing.seconds / step)) if step else 1


def in_order_of(data: Dataset, parts: list[Dataset], probabilities: list[np.ndarray]) -> tuple[Dataset, np.ndarray]:
    rows = np.concatenate([each.table["row"] for each in parts])
    order = np.argsort(rows, kind="stable")
    seconds = max(each.used_recordings[0].n_times / each.used_recordings[0].sfreq for each in parts)
    return data.grouped_for(seconds)[rows[order]], np.concatenate(probabilities)[order]


def level_for(fitted: Fitted, drift: float = DRIFT) -> Level | None:
    if len(fitted.labels) > MOST_CLASSES:
        return None
    return Level(fitted.usual_scores or UsualScores.unknown(len(fitted.labels)), drift)


def notify_if_forgetful(fitted: Fitted) -> None:
    if fitted.recipe.usual is None and not fitted.knows_any_cap:
        notify(
            "This decoder does not remember its input, since an earlier release made it. Only the balance of its "
            "classes can adapt. To undo a change of gain or reference too, make it again."
        )


def settled(fitted: Fitted, data: Dataset) -> Fitted:
    """One person's decoder from a checkpoint of any cap, for the cap and the window of `data`."""
    require_events(data)
    prepared, backend = _met(fitted, data)
    notify(_notice(fitted, [len(prepared.trials)]))
    origin = data.origin.model_copy(update={"events": {}})  # its labels are the checkpoint's, and not the data's
    exposure = Exposure.of("finetune", replace(prepared.trials, origin=origin), settled=True)
    history = (*fitted.history, exposure)
    return replace(fitted, recipe=prepared.recipe, shape=prepared.shape, backend=backend, history=history, results=())


def fewest_trials(fitted: Fitted) -> int:
    return int(_model_of(fitted).fewest_trials) if fitted.settles else FEWEST_TO_TELL


def require_same_modality(fitted: Fitted, data: Dataset) -> None:
    theirs = modality(fitted.recipe.montages.channels)
    for ours in {modality(each.channels) for each in data.used_recordings} - {theirs, "unknown"}:
        if theirs not in ours:
            raise CannotSeeError(f"It takes {MODALITY_NAMES[theirs]}, but this is {MODALITY_NAMES[ours]}.")


def require_cap_can_see(fitted: Fitted, like: Recording) -> None:
    """By settling on noise of the same cap, rate and window as a trial that has been cut."""
    noise = np.random.default_rng(0).standard_normal((fewest_trials(fitted) + 1, *like.samples.shape[1:]))
    with without_notices():
        _met(fitted.for_cut_trials(), Dataset.from_recording(replace(like, samples=noise, spoilt=None)))


def _model_of(fitted: Fitted) -> Any:
    return fitted.backend.estimator if isinstance(fitted.backend, EstimatorBackend) else fitted.backend.network


def _prepared(fitted: Fitted, session: Dataset, n_sessions: int) -> tuple[Dataset, Batch]:
    recipe = fitted.recipe
    if not (fitted.adapts and recipe.usual):
        return fitted.prepare(session)
    trials = restored(recipe.select(recipe.cut(session)), recipe.usual, recipe.montages.channels, n_sessions)
    return fitted.unchecked().prepare_cut(trials)


def _met(fitted: Fitted, data: Dataset) -> tuple[Prepared, Backend]:
    who = called(data.subjects[0], "Subject")
    try:
        require_same_modality(fitted, data)
        trials, timing = fitted.recipe.recipe.cut(data.with_columns(label=""), timing_for(fitted, data))
        if len(trials) < (fewest := fewest_trials(fitted)):
            raise BrainzooError(
                f"{who} has {len(trials)} trials, but this checkpoint needs {fewest} or more to settle on a new "
                "person. Give it more at once, or make their decoder once with `finetune --labels none`."
            )
        is_neural = isinstance(fitted.backend, NeuralBackend)
        prepared = Prepared.of(trials, fitted.recipe.recipe, timing, Montages.of(trials), fitted.labels, 0, is_neural)
        return prepared, _built(fitted, prepared)
    except CannotSeeError as error:
        raise CannotSeeError(f"This checkpoint cannot see its task in this data. {error}") from error


def _built(fitted: Fitted, prepared: Prepared) -> Backend:
    signal, source = prepared.batch.signal, _model_of(fitted)
    if isinstance(fitted.backend, EstimatorBackend):
        estimator = copy.copy(source).settle_on(np.asarray(signal, np.float64), prepared.shape)
        return EstimatorBackend(estimator, len(fitted.labels), flatten=False)
    import torch

    with torch.no_grad():
        with seeded(fitted.config.seed):
            network: Any = build_network(fitted.config.model, prepared.shape)
        network.knowledge.load_state_dict(source.knowledge.state_dict())
        network.settle_on(signal)
    if network.assumption:
        notify(network.assumption)
    return NeuralBackend(network)


def _followed(fitted: Fitted, batch: Batch) -> Backend:
    if len(batch) < fewest_trials(fitted):
        return fitted.backend
    import torch

    network = copy.deepcopy(_model_of(fitted))
    with torch.no_grad(), without_notices():
        network.follow(batch.signal)
    return NeuralBackend(network)


def _notice(fitted: Fitted, counts: list[int]) -> str:
    model, low, high = _model_of(fitted), min(counts), max(counts)
    which = f"these {low} trials" if len(counts) == 1 else f"each person's {f'{low} to ' * (low < high)}{high} trials"
    settled_on = f"The decoder settled on {which}, without their labels."
    if fitted.adapts and not fitted.knows_any_cap:
        return settled_on + f" It needs about {_ENOUGH} to do that well." * (low < _ENOUGH)
    if not fitted.knows_any_cap:
        return f"{settled_on} With fewer than {model.fewest_trials} at a time, it stays as it was calibrated."
    return f"{settled_on} It needs at least {model.fewest_trials}, and does best from about {model.enough_trials} on."
