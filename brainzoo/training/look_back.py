"""Settling with only the past at hand. A stream and a file go through this one class, a trial at a time."""

from collections import deque
from dataclasses import replace

import numpy as np

from brainzoo.common.errors import notify, without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.metrics.balance import shift
from brainzoo.preprocess.cutting import require_events
from brainzoo.preprocess.drift.sessions import Watch, can_compare, rescaled, sessions_of
from brainzoo.training.fitted import Fitted
from brainzoo.training.settling import (
    answers,
    fewest_trials,
    in_order_of,
    in_time,
    level_for,
    notify_if_forgetful,
    stride,
)
from brainzoo.training.tuning.inputs import timing_for

_MOST_REMEMBERED = 200
_IN_A_RUN = 8  # of so many trials of one class in a row, one is remembered


class LookBack:
    """It takes trials that have been through the first stretch of the recipe. Its memory does not grow.

    adapts: undo what has changed, and level the classes. Otherwise it only says what has changed.
    step: the seconds between trials, where they are windows that overlap.
    """

    def __init__(self, fitted: Fitted, adapts: bool, step: float | None = None) -> None:
        if adapts:
            notify_if_forgetful(fitted)
        usual, timing = fitted.recipe.usual, fitted.recipe.timing
        self.fitted, self.adapts = replace(fitted.for_cut_trials().unchecked(), adapts=None), adapts
        self._settles = fitted.settles_anew if adapts else fitted.settles
        self._recent: deque[Recording] = deque(maxlen=_MOST_REMEMBERED)
        self._watch = usual and Watch(usual, fitted.recipe.montages.channels, timing.seconds, adapts)
        self._level = level_for(fitted) if adapts else None
        self._stride, self._count = stride(fitted, step), 0

    @property
    def is_ready(self) -> bool:
        """A checkpoint for any cap has no answer until it has met enough of the person's trials."""
        return not self.fitted.knows_any_cap or len(self._recent) >= fewest_trials(self.fitted)

    def probabilities(self, trial: Dataset) -> np.ndarray:
        """`(class,)`, before the temperature, for a dataset of one trial."""
        fitted, is_new = self.fitted, self._count % self._stride == 0
        self._count += 1
        if not fitted.knows_any_cap:
            trial = fitted.recipe.select(fitted.recipe.cut(trial))
        watch = self._watch
        if watch:
            trial = rescaled(trial, watch.usual, watch.channels)
            watch = watch if can_compare(trial, watch.usual, watch.channels) else None
        if watch and is_new and watch.see(trial):
            self._level = level_for(fitted)  # its scores so far say nothing of the later ones
        trials = self._with_earlier(trial) if self._settles else trial
        if not self.is_ready:
            notify(f"The first {fewest_trials(fitted) - 1} trials only settle the checkpoint on this person.")
            return np.full(len(fitted.labels), 1 / len(fitted.labels))
        probabilities = self._answers(watch.restored(trials) if watch else trials)[-1:]
        levelled = shift(probabilities, -self._level.shift) if self._level and not self._settles else probabilities
        if self._level and is_new:
            self._level.see(probabilities[0])
        return levelled[0]

    def _answers(self, trials: Dataset) -> np.ndarray:
        if len(trials) == 1:
            return self.fitted.offset(self.fitted.backend.probabilities(self.fitted.prepare_cut(trials)[1]))
        with without_notices():
            return answers(self.fitted, trials.numbered())[1]

    def _with_earlier(self, trial: Dataset) -> Dataset:
        own, recent = next(trial.parts())[1], self._recent
        if recent and (own.channels, own.n_times) != (recent[-1].channels, recent[-1].n_times):
            recent.clear()
        earlier = list(recent)[1 - _MOST_REMEMBERED :]
        is_warm = len(recent) >= 3 * fewest_trials(self.fitted)
        if not (self._level and is_warm and self._level.is_in_a_run and self._count % _IN_A_RUN):
            recent.append(own)
        together = replace(own, samples=np.concatenate([each.signal for each in (*earlier, own)]), spoilt=None)
        return Dataset.from_recording(together, subject=trial.identities[0])


def answers_in_turn(fitted: Fitted, data: Dataset, step: float | None) -> tuple[Dataset, np.ndarray]:
    """As `answers`. Each session starts afresh, and its trials are taken in the order of time."""
    require_events(data)
    parts, probabilities = [], []
    for session in (data[rows] for rows in sessions_of(data, 1)):
        timing = timing_for(fitted, session) if fitted.knows_any_cap else fitted.recipe.timing
        trials = fitted.recipe.recipe.cut(session.with_columns(label=""), timing)[0]
        trials = trials[in_time(data, trials)]
        look_back = LookBack(fitted, True, step)
        parts.append(trials)
        probabilities.append(np.stack([look_back.probabilities(trials[at]) for at in range(len(trials))]))
    notify("The decoder adapted as it went, without labels. Each answer rests on that trial and the earlier ones.")
    return in_order_of(data, parts, probabilities)
