"""`finetune auto`: choosing a person's decoder from their calibration trials alone."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.data.blocks import Blocks
from brainzoo.data.channels import MODALITY_NAMES
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import DESCRIPTIONS, NO_SOUND_SPLIT
from brainzoo.data.splits import count_independent
from brainzoo.data.targets import with_task_decided
from brainzoo.decoder import Decoder
from brainzoo.experiments.new_person.candidates import Candidate, baselines, checkpoints, kind_of, tried_on
from brainzoo.experiments.new_person.outside_rival import notify_of_eegsym
from brainzoo.experiments.new_person.regression import choose_regressor
from brainzoo.preprocess.cutting import reusing_cuts
from brainzoo.sources.load import load_dataset
from brainzoo.training.adding import finished
from brainzoo.training.rows import require_classes_within_people, require_labels

SETTINGS = ("seed", "class_weights", "folds", "task")

# Among few trials the best of several is mostly the luckiest, so the expected winner yields only to a clear gain.
_LEAST_GAIN, _LEAST_STANDARD_ERRORS = 0.05, 2.5
_FEWEST_TO_COMPARE = 16  # trials, counting unequal classes for what they are worth: two rare ones can both be luck
_ENOUGH_ALONE = 40  # trials, from which an encoder may find more in a person than a task's checkpoint looks for


@dataclass(frozen=True)
class Choice:
    """What `choose_decoder` made, and why."""

    chosen: Candidate
    candidates: tuple[Candidate, ...]
    reason: str

    @property
    def name(self) -> str:
        """Of the shipped checkpoint, or of the architecture that was trained from scratch."""
        return self.chosen.name

    @property
    def decoder(self) -> Decoder:
        assert self.chosen.fitted is not None
        return Decoder(self.chosen.fitted.config, self.chosen.fitted.with_last(choice=self.reason))

    @property
    def held_out(self) -> str | None:
        """What the folds of the calibration trials held out."""
        return DESCRIPTIONS.get(self.chosen.split or "")

    def table(self) -> list[dict[str, Any]]:
        """A row per candidate. Its score is from folds of the calibration trials, so it is no test score.

        There is none where no split of those trials is sound.
        """
        return [
            {
                "name": each.name,
                "pretrained": each.pretrained is not None,
                "balanced_accuracy": None if each.split == "none" else each.balanced_accuracy(),
                "left_out": each.left_out or None,
            }
            | ({} if each.explained() is None else {"r2": each.explained()})
            for each in self.candidates
        ]


def choose_decoder(data: Any, *, labels: str = "auto", **settings: Any) -> Choice:
    """Make one person's decoder from all of their trials, and choose the model for them.

    It tries the shipped checkpoints that suit the data and some usual methods from scratch, and downloads nothing.
    `calibrate("auto", data, trials)` does the same on the first trials, and scores the result on the rest.

    Args:
        data: One person's labelled trials.
        labels: As for `Decoder.finetune`.
        **settings: `seed`, `class_weights`, the number of `folds`, and the `task` where labels are numbers.

    Returns:
        The chosen `decoder`, its `name`, the `reason`, and a `table()` of the candidates.
    """
    calibration = load_dataset(data)
    require_one_person(calibration)
    require_labels(calibration, "Fine-tuning")
    check_settings(labels, settings)
    calibration = with_task_decided(calibration, settings.get("task"))
    with reusing_cuts():
        if calibration.origin.targets:
            choice = Choice(*choose_regressor(calibration, settings))
        else:
            untried = [*checkpoints(calibration, labels, settings), *baselines(calibration, settings)]
            choice = choose(untried, calibration)
        own = choice.chosen
        assert own.fitted is not None
        fitted = finished(own.fitted, calibration, own.pretrained, own.config, own.labels)
    notify_of_eegsym(own, calibration)
    return replace(choice, chosen=replace(own, fitted=fitted))


def require_one_person(data: Dataset) -> None:
    require_classes_within_people(data, "fine-tuning")
    if len(data.subjects) > 1:
        raise BrainzooError(f"The data has several subjects ({listing(data.subjects)}). Choose one with --subject.")


def check_settings(labels: str, settings: Mapping[str, Any]) -> None:
    if labels not in ("auto", "same", "new"):
        raise unknown("choice of labels for auto", labels, ["auto", "same", "new"])
    for key, value in settings.items():
        if (bare := key.removeprefix("finetune.").removeprefix("training.")) not in SETTINGS:
            raise BrainzooError(f"auto takes only the settings {listing(SETTINGS)}. To set '{key}', name a checkpoint.")
        if bare == "folds" and not value:
            raise BrainzooError("auto compares its candidates in folds, so it needs 2 or more.")


def choose(untried: Iterable[Candidate], calibration: Dataset) -> Choice:
    """The first checkpoint that can be fine-tuned, unless another candidate is clearly better on held-out trials."""
    candidates = tried_on(untried, calibration)
    made = [each for each in candidates if each.fitted]
    if not made:
        raise BrainzooError(candidates[-1].left_out)
    expected = made[0]
    # Repeats of one trial tell little more than it does, and the best on a few blocks is mostly the luckiest.
    blocks = Blocks.of(calibration).joined(calibration.groups)
    n_trials = min(expected.effective_trials(), count_independent(blocks, calibration.labels))
    is_compared = n_trials >= _FEWEST_TO_COMPARE
    if expected.split == "none":
        chosen = best_of(made) if expected.is_usual else expected
        grounds = "is a guess among the usual methods" if expected.is_usual else _grounds(chosen, calibration)
        reason = f"{chosen.name} {grounds}. {NO_SOUND_SPLIT} So the candidates have no scores."
    elif expected.is_usual:
        chosen = best_of(made)
        reason = (
            f"No shipped checkpoint suits this data, and {chosen.name} had the best Brier score of the usual methods"
        )
        reason += f" ({_score(chosen)})." if chosen.errors() is not None else ", as far as so few trials can tell."
    elif better := [each for each in made[1:] if is_compared and _is_clearly_better(each, expected)]:
        chosen = best_of(better)
        scores = f"{_score(chosen)}, against {expected.balanced_accuracy():.3f}"
        reason = f"{chosen.name} did clearly better than {expected.name} ({scores})."
    elif encoders := [each for each in made[1:] if n_trials >= _ENOUGH_ALONE and _outgrows(each, expected)]:
        chosen = encoders[0]
        reason = f"{chosen.name} did better than {expected.name} ({_score(chosen)}, against "
        reason += f"{expected.balanced_accuracy():.3f})."
    elif encoders := [each for each in made[1:] if n_trials >= _ENOUGH_ALONE and _suffices(each, expected)]:
        chosen = encoders[0]
        reason = (
            f"{chosen.name} made no error in folds of the calibration trials, so {expected.name} has nothing to add."
        )
    else:
        chosen = expected
        reason = f"{chosen.name} {_grounds(chosen, calibration)}, and "
        reason += (
            f"no other candidate did clearly better ({_score(chosen)})."
            if is_compared
            else "the trials are too few to compare it with others reliably."
        )
    for notice in chosen.notices:
        notify(notice)
    return Choice(chosen, candidates, reason)


def _grounds(candidate: Candidate, calibration: Dataset) -> str:
    if candidate.is_for_any_cap:
        return "knows this task on any cap"
    if candidate.is_of_a_task:
        return "was trained on this cap and task"
    suits = f"suits any {MODALITY_NAMES.get(kind_of(calibration), 'signal')}"
    return suits if candidate.pretrained else f"{suits}, and starts untrained since no shipped encoder can be used"


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    """By the Brier score, which tells more from few trials than accuracy does. The first, if none has a score."""
    return min(candidates, key=lambda each: np.inf if (errors := each.errors()) is None else np.nanmean(errors))


def _is_clearly_better(rival: Candidate, expected: Candidate) -> bool:
    theirs, ours = rival.errors(), expected.errors()
    if theirs is None or ours is None:
        return False
    # Recipes may drop different events near a recording's end, and then the trials do not pair up.
    gains = ours - theirs if len(ours) == len(theirs) else ours - np.nanmean(theirs)
    guessing = rival.errors(by_guessing=True)
    assert guessing is not None
    is_ahead = (rival.balanced_accuracy() or 0) >= (expected.balanced_accuracy() or 0) + _LEAST_GAIN
    return is_ahead and _is_sure(gains) and _is_sure(guessing - theirs)


def _outgrows(rival: Candidate, expected: Candidate) -> bool:
    """Both start from pretrained weights, so the better one needs less of a lead than a usual method does."""
    theirs, ours, guessing = rival.errors(), expected.errors(), rival.errors(by_guessing=True)
    if rival.is_usual or not expected.is_for_any_cap or theirs is None or ours is None or guessing is None:
        return False
    return len(ours) == len(theirs) and _is_sure(ours - theirs, 1.5) and _is_sure(guessing - theirs)


def _suffices(rival: Candidate, expected: Candidate) -> bool:
    """An encoder reads the whole trial, and its answers do not depend on which trials it is asked about together."""
    return expected.is_for_any_cap and not (rival.is_usual or rival.is_of_a_task) and rival.balanced_accuracy() == 1


def _is_sure(gains: np.ndarray, standard_errors: float = _LEAST_STANDARD_ERRORS) -> bool:
    gains = gains[~np.isnan(gains)]
    return bool(len(gains) > 1 and gains.mean() > standard_errors * gains.std(ddof=1) / np.sqrt(len(gains)))


def _score(candidate: Candidate) -> str:
    return f"balanced accuracy {candidate.balanced_accuracy():.3f} in folds of the calibration trials"
