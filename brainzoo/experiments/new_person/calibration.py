"""The main job: calibrate on a new person's first trials, test on the rest, and show what pretraining gave."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, without_notices
from brainzoo.common.names import called, once_each
from brainzoo.data.dataset import Dataset
from brainzoo.data.flaws import check_training, duplicates
from brainzoo.data.targets import REGRESS, as_targets, decided_already, with_task_decided
from brainzoo.decoder import Decoder, load_pretrained
from brainzoo.experiments.new_person.candidates import Candidate, Maker, baselines, tried_on
from brainzoo.experiments.new_person.choice import Choice, best_of, choose_decoder, require_one_person
from brainzoo.experiments.new_person.regression import best_regressor, usual_regressors
from brainzoo.hub.folder import holds_checkpoint
from brainzoo.inference.design_checks import check_calibration, told
from brainzoo.inference.seen_notices import notify_of_known_sentences
from brainzoo.inference.sentence_scores import score_sentences
from brainzoo.metrics.classification import Scores
from brainzoo.models.base.registry import architecture_of
from brainzoo.preprocess.cutting import own_timing, require_events, reusing_cuts
from brainzoo.preprocess.montages import ChannelMismatchError
from brainzoo.sources.load import load_dataset
from brainzoo.training.finetune import finetune
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Result
from brainzoo.training.journal import Journal
from brainzoo.training.rows import is_about_sentences, require_labels, rows_for
from brainzoo.training.tuning.inputs import timing_for
from brainzoo.training.tuning.labels import config_for, for_tuning, keeps_labels

AUTO = "auto"
CONDITIONS = {"zero_shot": "zero-shot", "finetuned": "fine-tuned", "scratch": "from scratch"}


@dataclass(frozen=True)
class Calibration:
    """A score is None where there is nothing to test on, or where the condition cannot run."""

    decoder: Decoder  # the fine-tuned one
    subject: str
    n_train: int
    n_test: int
    zero_shot: Scores | None = None
    finetuned: Scores | None = None
    scratch: Scores | None = None
    by_sentence: bool = (
        False  # scores are then win rates or rank accuracies; those of a regressor are `RegressionScores`
    )
    baseline: Scores | None = None  # of the usual method that did best in folds of the calibration trials
    baseline_model: str | None = None
    choice: Choice | None = None  # where `auto` chose the model
    flaws: tuple[str, ...] = field(default=(), kw_only=True)  # each score has those that touch it too
    # For the report: the calibration and test trials, and how to fit a row of `named_scores` to fewer.
    rows: tuple[Dataset, Dataset] | None = field(default=None, repr=False, compare=False)
    makers: Mapping[str, Maker] = field(default_factory=dict, repr=False, compare=False)

    @property
    def title(self) -> str:
        return called(self.subject, "Subject")

    @property
    def scores(self) -> dict[str, Scores | None]:
        return {condition: getattr(self, condition) for condition in CONDITIONS}

    @property
    def named_scores(self) -> dict[str, Scores | None]:
        """As tables name them, with the baseline."""
        named = {CONDITIONS[condition]: each for condition, each in self.scores.items()}
        return named | ({str(self.baseline_model): self.baseline} if self.baseline else {})

    @property
    def distinct_scores(self) -> dict[str, Scores | None]:
        """As `named_scores`, with identical ones under one name."""
        return once_each(self.named_scores)

    def as_results(self) -> tuple[Result, ...]:
        split = f"{self.title}: the first {self.n_train} trials calibrate, and later groups test."
        scores: dict[str, Any] = {name: each for name, each in self.named_scores.items() if each}
        return (Result(split=split, scores=scores),) if scores else ()


def means_auto(checkpoint: object) -> bool:
    """A checkpoint in a folder of that name comes first."""
    return isinstance(checkpoint, str) and checkpoint == AUTO and not holds_checkpoint(Path(AUTO))


def calibrate(
    pretrained: Decoder | str,
    data: Any,
    trials: int,
    *,
    labels: str = "auto",
    journal: Journal | None = None,
    baseline: bool = True,
    **settings: Any,
) -> Calibration:
    """Fine-tune on one person's first trials, and score the rest beside the controls, as the command `finetune` does.

    Args:
        pretrained: A decoder, a checkpoint's name, or `auto` to let the first trials choose, as `choose_decoder` does.
        data: One person's trials.
        trials: How many of the first trials are learnt from.
        labels: Whether the labels of `data` are the decoder's (`same`) or need a new head (`new`). With `auto`, their
            names decide.
        journal: Where a run logs its metrics and saves its state. The commands set it.
        baseline: Also fit the usual methods, and score the one that does best on the first trials.
        **settings: As for `Decoder.finetune`.

    Returns:
        The new `decoder`, the scores `zero_shot`, `finetuned`, `scratch` and `baseline`, and the design's `flaws`.
        With `auto` it also has the `choice`.
    """
    if means_auto(pretrained):
        return _calibrate_auto(load_dataset(data), trials, labels, settings)
    pretrained = pretrained if isinstance(pretrained, Decoder) else load_pretrained(pretrained)
    data = pretrained.fitted.load(data, labels=labels)
    data = for_tuning(
        pretrained.fitted, config_for(pretrained.config, data, labels).for_finetuning(settings), data, labels
    )
    timing = timing_for(pretrained.fitted, data)
    data = data.grouped_for(timing.seconds)
    require_one_person(data)
    rows_for(pretrained.config.model, data, "Fine-tuning")  # now, and not for the test trials after training
    if is_about_sentences(pretrained.config.model, data):
        data = data.grouped_by_text()
    split = data.calibration_split(trials)
    return compare(pretrained, *split, labels=labels, journal=journal, baseline=baseline, **settings)


@reusing_cuts()
def compare(
    pretrained: Decoder,
    calibration: Dataset,
    test: Dataset,
    *,
    labels: str = "auto",
    journal: Journal | None = None,
    baseline: bool = False,
    **settings: Any,
) -> Calibration:
    """Zero-shot, fine-tuned and from-scratch scores on `test`. Only `calibration` is learnt from."""
    journal = journal or Journal()
    by_sentence = is_about_sentences(pretrained.config.model, calibration)
    on_a_scale = bool(calibration.origin.targets)
    same_labels = (
        pretrained.task == REGRESS and as_targets(calibration, pretrained.labels) is not None
        if on_a_scale
        else by_sentence or keeps_labels(pretrained.fitted, calibration, labels)
    )
    if len(test) and not same_labels:
        _require_every_class(calibration, test)
    with decided_already():
        tuned = pretrained.finetune(calibration, labels=labels, journal=journal, **settings)
    config = config_for(pretrained.config, calibration, labels).for_finetuning(settings)
    own = Candidate(
        CONDITIONS["finetuned"],
        lambda some, calibrates: finetune(pretrained.fitted, some, config, labels, Journal(), calibrates),
        pretrained.fitted,
        tuned.fitted,
    )
    usual = []
    if baseline and len(test) and not by_sentence:
        shared = {"seed": config.seed, "class_weights": config.training.class_weights}
        timing = tuned.fitted.recipe.timing
        untried = usual_regressors(calibration, shared) if on_a_scale else baselines(calibration, shared, timing)
        usual = list(tried_on(untried, calibration))
    return _scored(own, usual, calibration, test, same_labels, journal)


@reusing_cuts()
def _calibrate_auto(data: Dataset, trials: int, labels: str, settings: Mapping[str, Any]) -> Calibration:
    require_one_person(data)
    require_events(data)
    require_labels(data, "Fine-tuning")
    data = with_task_decided(data, settings.get("task"))
    timing = own_timing(data.used_recordings[0], data)
    calibration, test = data.grouped_for(timing.seconds).calibration_split(trials)
    with decided_already():
        choice = choose_decoder(calibration, labels=labels, **settings)
    if (own_window := choice.decoder.fitted.recipe.timing).seconds > timing.seconds:  # so more trials overlap
        test = data.grouped_for(own_window.seconds).calibration_split(trials)[1]
    own = replace(choice.chosen, fitted=choice.decoder.fitted)
    if not set(test.labels) <= set(choice.decoder.labels):
        _require_every_class(calibration, test)
    same_labels = bool(own.pretrained and own.is_of_a_task and keeps_labels(own.pretrained, calibration, labels))
    usual = [each for each in choice.candidates if each.is_usual]
    return replace(_scored(own, usual, calibration, test, same_labels, Journal()), choice=choice)


def _scored(
    own: Candidate, usual: Sequence[Candidate], calibration: Dataset, test: Dataset, same_labels: bool, journal: Journal
) -> Calibration:
    assert own.fitted is not None
    tuned = Decoder(own.fitted.config, own.fitted)
    by_sentence = is_about_sentences(tuned.config.model, calibration)
    on_a_scale = tuned.task == REGRESS
    score: Callable[[Fitted, Dataset], Any] = score_sentences if by_sentence else _score
    outcome = Calibration(
        tuned,
        listing(calibration.subjects),
        tuned.fitted.history[-1].n_trials,
        0,
        by_sentence=by_sentence,
        rows=(calibration, test),
    )
    if not len(test):
        notify("No trials are left to test on, so there are no scores.")
        flaws = tuned.fitted.history[-1].flaws if on_a_scale or by_sentence else told(check_training(calibration).flaws)
        return replace(outcome, decoder=Decoder(tuned.config, tuned.fitted.with_last(flaws=flaws)), flaws=flaws)

    flaws, test = check_calibration(tuned.fitted, calibration, test)
    _notify_of_leaks(own.pretrained, tuned, test)
    if by_sentence:
        notify_of_known_sentences(tuned.fitted, test)
    untuned = score if by_sentence or on_a_scale else partial(Fitted.score, who="Before fine-tuning, the checkpoint")
    zero_shot = _zero_shot(own.pretrained, test, untuned) if own.pretrained and same_labels else None
    finetuned = score(tuned.fitted, test)
    flaws = (
        tuple(dict.fromkeys([*flaws, *tuned.fitted.history[-1].flaws, *told(finetuned.flaws)])) if on_a_scale else flaws
    )
    control = _from_scratch(tuned, calibration, journal, by_sentence) if own.pretrained else tuned.fitted
    with without_notices():  # all that there is to say of these trials has been said
        scratch = score(control, test) if control else None
        rival, baseline = _best_usual(usual, test)
    if usual and baseline is None:
        notify(f"No usual method could be scored beside it. {usual[0].left_out}".strip())
    shared = [flaw for flaw in flaws if flaw not in duplicates(tuned.fitted.count_seen(test), len(test))]
    zero_shot = _marked(zero_shot, shared)
    outcome = replace(
        outcome,
        n_test=finetuned.n,
        flaws=tuple(dict.fromkeys([*flaws, *(zero_shot.flaws if zero_shot else ())])),
        zero_shot=zero_shot,
        finetuned=finetuned.with_flaws(flaws),
        scratch=_marked(scratch, shared),
        baseline=_marked(baseline, shared),
        baseline_model=rival.name if rival else None,
        makers={CONDITIONS["finetuned"]: own.make} | ({rival.name: rival.make} if rival else {}),
    )
    if not on_a_scale:
        _notify_of_losses(outcome, is_named=own.name == CONDITIONS["finetuned"])
    return replace(outcome, decoder=Decoder(tuned.config, replace(tuned.fitted, results=outcome.as_results())))


def _marked(scores: Scores | None, flaws: Sequence[str]) -> Scores | None:
    """With the flaws of the design, and with that of any test trials which this row's own decoder was trained on."""
    return scores and scores.with_flaws(list(dict.fromkeys([*flaws, *duplicates(scores.n_seen, scores.n)])))


def _score(fitted: Fitted, test: Dataset) -> Any:
    return fitted.score_values(test) if fitted.task == REGRESS else fitted.score(test)


def _best_usual(usual: Sequence[Candidate], test: Dataset) -> tuple[Candidate | None, Scores | None]:
    """The best on the calibration trials. One that cannot run on a test trial must not cost the user their decoder."""
    made = [each for each in usual if each.fitted]
    while made:
        best = (best_regressor if test.origin.targets else best_of)(made)
        assert best.fitted is not None
        with suppress(ValueError):
            return best, _score(best.fitted, test)
        made = [each for each in made if each is not best]
    return None, None


def _notify_of_losses(outcome: Calibration, is_named: bool) -> None:
    own = outcome.finetuned
    assert own is not None

    def is_beaten_by(rival: Scores | None) -> bool:
        """With unequal classes, a rival can win on accuracy by seldom naming the rare one."""
        margin = own.interval[1] - own.accuracy
        return (
            rival is not None
            and (rival.balanced_accuracy or rival.accuracy) > (own.balanced_accuracy or own.accuracy) + margin
        )

    remedy = "`finetune auto` compares them" if is_named else "`brainzoo benchmark` compares plain models"
    if is_beaten_by(outcome.scratch):
        notify(
            "Training from scratch scores clearly higher, so the pretrained weights hurt here. "
            "`brainzoo benchmark` compares plain models on this data, and `brainzoo train` makes one."
        )
    if is_beaten_by(outcome.baseline):
        notify(
            f"The usual method {outcome.baseline_model} scores clearly higher than this decoder. {remedy} on this data."
        )


def _require_every_class(calibration: Dataset, test: Dataset) -> None:
    if not test.origin.targets and (unseen := sorted(set(test.labels) - set(calibration.labels))):
        raise BrainzooError(
            f"The first {len(calibration)} trials hold no example of {listing(unseen)}, which later trials do. "
            "Calibrate on more trials, and keep trials in the order of recording, not sorted by class."
        )


def _notify_of_leaks(pretrained: Fitted | None, tuned: Decoder, test: Dataset) -> None:
    if known := [each for each in np.unique(test.identities) if pretrained and each in pretrained.trained_on]:
        notify(
            f"The checkpoint was trained on {listing(map(called, known))}: these may not be scores for a new person."
        )
    if n_seen := tuned.fitted.count_seen(test):
        notify(f"{n_seen} of the {len(test)} test trials were trained on, so these are no test scores.")


def _zero_shot(pretrained: Fitted, test: Dataset, score: Callable[[Fitted, Dataset], Scores]) -> Scores | None:
    try:
        return score(pretrained, test)
    except ChannelMismatchError:
        notify("There is no zero-shot score: the checkpoint needs channels that the data lacks.")
    except BrainzooError as error:
        if not (pretrained.knows_any_cap or architecture_of(pretrained.config.model).any_shape):
            raise
        notify(f"There is no zero-shot score. {error}")  # fine-tuning took the data's own window
    return None


def _from_scratch(tuned: Decoder, calibration: Dataset, journal: Journal, by_sentence: bool) -> Fitted | None:
    """The same architecture, recipe, window and channels, with the calibration trials alone."""
    if len(set(calibration.table["text" if by_sentence else "label"])) < 2:
        notify("There is no from-scratch score: the calibration trials are all of one class.")
        return None
    config = tuned.fitted.with_local_copies(tuned.config.for_scratch())
    return fit(config, calibration, journal, "scratch", like=tuned.fitted.recipe)
