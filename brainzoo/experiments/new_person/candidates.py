"""The decoders that could be made from one person's calibration trials, each with its held-out answers."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainzoo.common.errors import collect_notices, first_line
from brainzoo.common.progress import no_progress_bars, progress_bar
from brainzoo.data.channels import SLOWEST_EEG, Channel, are_unnamed, match_channels, modality
from brainzoo.data.dataset import Dataset, Span
from brainzoo.data.label_meanings import meanings
from brainzoo.hub import catalogue, checkpoint
from brainzoo.hub.folder import read_config
from brainzoo.hub.manifest import Manifest
from brainzoo.metrics.balance import balancing_weights
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.registry import architecture_of, is_window_encoder
from brainzoo.preprocess.cutting import Timing
from brainzoo.preprocess.presets import AUTO
from brainzoo.training.config import RunConfig
from brainzoo.training.finetune import finetune
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.journal import Journal
from brainzoo.training.tuning.labels import keeps_labels

_MOST_FNIRS = 1000  # channels; more of an unknown type and a slow rate are rather voxels
_BINS_PER_SECOND = 25

# From calibration trials, and whether their probabilities are to be calibrated, to a decoder.
Maker = Callable[[Dataset, bool], Fitted]


@dataclass(frozen=True)
class Candidate:
    name: str
    make: Maker
    pretrained: Fitted | None = None  # None for a model from scratch
    fitted: Fitted | None = None
    left_out: str = ""  # why there is no decoder
    notices: tuple[str, ...] = ()
    is_usual: bool = False  # one of the field's usual methods
    config: RunConfig | None = None  # with which, and with `labels`, it fine-tunes `pretrained`
    labels: str = "auto"

    def tried_on(self, calibration: Dataset) -> "Candidate":
        """Its notices are kept back, since most candidates are not chosen."""
        if self.left_out:
            return self
        with collect_notices(lambda _: None) as notices:
            try:
                fitted = self.make(calibration, True)
            except ValueError as error:  # also a library's, as for the covariance of a flat trial
                return replace(self, left_out=first_line(error))
        if isinstance(fitted.backend, NeuralBackend) and self.is_of_a_task and not fitted.backend.network.knows_task:
            return replace(self, left_out=fitted.backend.network.why_not_known)
        return replace(self, fitted=fitted, notices=tuple(notices))

    @property
    def is_of_a_task(self) -> bool:
        return self.pretrained is not None and not self.pretrained.is_encoder

    @property
    def is_for_any_cap(self) -> bool:
        return self.pretrained is not None and self.pretrained.knows_any_cap

    @property
    def split(self) -> str | None:
        """What its folds of the calibration trials held out."""
        return self.fitted.held_out.split if self.fitted and self.fitted.held_out else None

    def errors(self, by_guessing: bool = False) -> np.ndarray | None:
        """Each calibration trial's Brier score when it was held out, weighted so that classes count the same."""
        if self.fitted is None or (held_out := self.fitted.held_out) is None:
            return None
        truth = np.eye(held_out.probabilities.shape[1])[held_out.targets]
        answers = 1 / truth.shape[1] if by_guessing else held_out.probabilities
        return balancing_weights(held_out.targets) * np.square(answers - truth).sum(axis=1)

    def effective_trials(self) -> float:
        """How many trials of equal classes would tell as much as those that were held out."""
        if self.fitted is None or (held_out := self.fitted.held_out) is None:
            return 0.0
        weights = balancing_weights(held_out.targets[held_out.is_scored])
        return float(weights.sum() ** 2 / np.square(weights).sum())

    def explained(self) -> float | None:
        """A regressor's R squared in folds of the calibration trials."""
        return getattr(self.fitted and self.fitted.history[-1].validation, "r2", None)

    def balanced_accuracy(self) -> float | None:
        if self.fitted is None or (held_out := self.fitted.held_out) is None:
            return None
        targets, probabilities = held_out.targets[held_out.is_scored], held_out.probabilities[held_out.is_scored]
        return float(np.average(probabilities.argmax(axis=1) == targets, weights=balancing_weights(targets)))


def tried_on(untried: Iterable[Candidate], calibration: Dataset) -> tuple[Candidate, ...]:
    candidates = list(untried)
    with progress_bar("candidates", len(candidates)) as advance, no_progress_bars():
        for at, each in enumerate(candidates):
            candidates[at] = each.tried_on(calibration)
            advance(each.name)
    return tuple(candidates)


def kind_of(data: Dataset) -> str:
    first = data.used_recordings[0]
    kind = modality(first.channels)
    return "eeg" if kind == "unknown" and first.sfreq >= SLOWEST_EEG else kind


def baselines(data: Dataset, settings: Mapping[str, Any], timing: Timing | None = None) -> Iterator[Candidate]:
    """A usual method for each kind of signal. With `timing`, they take that window and not the data's own."""
    window = timing.window_in(data.used_recordings[0]) if timing else data.span
    models: dict[str, dict[str, Any]] = {name: {} for name in ("lda", "logistic", "random_forest")}
    if kind_of(data) == "eeg":
        first = data.used_recordings[0]
        seconds = window[1] - window[0] if window else first.n_times / first.sfreq
        bins = {"name": "features", "kind": "bins", "bins": max(1, min(round(_BINS_PER_SECOND * seconds), 64))}
        models = {"lda": {"recipe": [AUTO, bins]}, "xdawn": {}, "templates": {}}
        models |= {"filter_bank_tangent_space": {}, "filter_bank_cca": {}}
    for name, sections in models.items():
        yield replace(from_scratch(name, sections, settings, window if timing else None), is_usual=True)


def from_scratch(
    name: str, sections: Mapping[str, Any], settings: Mapping[str, Any], window: Span | None = None
) -> Candidate:
    config = RunConfig.resolve({"model": name, **sections}).for_finetuning(settings)

    def make(trials: Dataset, calibrates: bool) -> Fitted:
        return fit(
            config, trials.epoch(*window) if window else trials, Journal(), calibrates=calibrates, postpones=calibrates
        )

    return Candidate(name, make)


def checkpoints(data: Dataset, labels: str, settings: Mapping[str, Any]) -> list[Candidate]:
    """The shipped checkpoints that suit `data`: those of its cap and task, those of a task, and the best encoder."""
    manifests = _shipped()
    suitable = [name for name in manifests if _could_suit(manifests[name], data)]
    suitable.sort(key=lambda name: -_score_on_card(manifests[name]))
    of_task, encoders = [], []
    for name in (name for name in suitable if not manifests[name].is_encoder):
        pretrained = _load(name)
        if architecture_of(pretrained.config.model).any_shape or keeps_labels(pretrained, data, "auto"):
            of_task.append(_unless_it_met(from_checkpoint(name, pretrained, labels, settings), data))
    by_people = sorted(suitable, key=lambda name: -len(manifests[name].subjects))
    for name in (name for name in by_people if manifests[name].is_encoder):
        encoders.append(_unless_it_met(from_checkpoint(name, _load(name), labels, settings), data))
        if not encoders[-1].left_out:
            break
    # Where every encoder has seen this person, its architecture is still the likeliest winner.
    if encoders and encoders[-1].left_out:
        encoders.append(from_scratch(manifests[encoders[0].name].architecture, {}, settings))
    return [*of_task, *task_checkpoints(data, labels, settings, manifests), *encoders]


def task_checkpoints(
    data: Dataset, labels: str, settings: Mapping[str, Any], manifests: Mapping[str, Manifest] | None = None
) -> list[Candidate]:
    """Those for any cap: the one that the labels name, or else all, so that the trials can say if one fits."""
    kind = kind_of(data)
    tasks = {
        name: each.labels
        for name, each in (manifests or _shipped()).items()
        if each.knows_any_cap and modality(each.channels) == kind and len(data.classes) == 2
    }
    # Blood flows to any task. In EEG, what is not rest may as well be a flicker or a picture.
    meant = {name: meanings(data.classes, classes, any_task=kind == "fnirs") for name, classes in tasks.items()}
    named = [name for name in tasks if labels != "new" and len(set(meant[name].values())) == 2]
    return [
        _unless_it_met(from_checkpoint(name, _load(name), labels if named else "new", settings), data)
        for name in named or tasks
    ]


def _shipped() -> dict[str, Manifest]:
    return {name: Manifest.parse(read_config(folder)) for name, folder in catalogue.shipped().items()}


def _load(name: str) -> Fitted:
    return checkpoint.from_folder(catalogue.shipped()[name])


def _unless_it_met(candidate: Candidate, data: Dataset) -> Candidate:
    assert candidate.pretrained is not None
    if len(candidate.pretrained.of_new_people(data)) == len(data):
        return candidate
    return replace(candidate, left_out="It was trained on this person, which would flatter every score.")


def from_checkpoint(name: str, pretrained: Fitted, labels: str, settings: Mapping[str, Any]) -> Candidate:
    config, labels = pretrained.config.for_finetuning(settings), "new" if pretrained.is_encoder else labels

    def make(trials: Dataset, calibrates: bool) -> Fitted:
        return finetune(pretrained, trials, config, labels, Journal(), calibrates)

    return Candidate(name, make, pretrained, config=config, labels=labels)


def _could_suit(manifest: Manifest, data: Dataset) -> bool:
    """Whether it is an encoder for this kind of signal, or a classifier of this very cap."""
    if manifest.task != "classify" or manifest.knows_any_cap:
        return False
    kind, first = modality(manifest.channels), data.used_recordings[0]
    if manifest.is_encoder:
        could_be_fnirs = kind_of(data) == "unknown" and first.n_times > 1 and len(first.channels) <= _MOST_FNIRS
        return kind == ("fnirs" if could_be_fnirs else kind_of(data)) and not is_window_encoder(manifest.architecture)
    theirs, ours = tuple(Channel(each.name) for each in manifest.channels), first.channels
    if kind == "fnirs":  # a pair's wavelengths become its HbO and HbR
        return {each.pair.casefold() for each in theirs} == {each.pair.casefold() for each in ours}
    return not are_unnamed(ours) and match_channels(theirs, ours).is_exact


def _score_on_card(manifest: Manifest) -> float:
    return next((getattr(each, "accuracy", 0) for result in manifest.results for each in result.scores.values()), 0)
