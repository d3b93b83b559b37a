"""What fitting produces: everything that a decoder needs in order to run."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, without_notices
from brainzoo.common.names import natural_order
from brainzoo.data.channels import names
from brainzoo.data.dataset import REST, Dataset, Origin
from brainzoo.data.folds import NO_SOUND_SPLIT
from brainzoo.data.label_meanings import meanings
from brainzoo.data.sentence_controls import sentence_hashes
from brainzoo.data.stretches import as_one_event
from brainzoo.data.table import UNNAMED_SUBJECT, details_of
from brainzoo.data.target_design import Layout
from brainzoo.data.targets import from_columns, require_targets, values_of
from brainzoo.data.timeline import Timeline
from brainzoo.metrics.balance import shift
from brainzoo.metrics.class_level import UsualScores
from brainzoo.metrics.classification import Scores, area_under_curve
from brainzoo.metrics.regression import RegressionScores, score_values
from brainzoo.metrics.temperature import temper
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.estimator_backend import EstimatorBackend
from brainzoo.models.base.registry import CLASS_TASKS, Task, core_key, is_window_encoder
from brainzoo.models.base.shape import Shape
from brainzoo.preprocess.recipe import FittedRecipe, Recipe
from brainzoo.sources.labelling.trials import into_windows
from brainzoo.sources.load import NAMED, is_paths, load_dataset, load_source
from brainzoo.sources.options import ReadOptions
from brainzoo.training.batches import check_scale, to_batch
from brainzoo.training.config import RunConfig
from brainzoo.training.event_codes import is_of_the_same_study, translate
from brainzoo.training.held_out import HeldOut
from brainzoo.training.history import Exposure, Result, knows_any_cap
from brainzoo.training.kinds import is_encoder
from brainzoo.training.scoring import score_trials

if TYPE_CHECKING:
    from brainzoo.models.base.backends import Backend
    from brainzoo.training.adding import KeptTrials

_FEWEST_TO_MISS = 3  # trials of a class, before it is remarkable that none of any class is given its label


@dataclass(frozen=True)
class Adapting:
    looks_back: bool  # only at earlier trials, as on a stream
    step: float | None = None  # the seconds between trials that are overlapping windows


@dataclass(frozen=True)
class Fitted:
    config: RunConfig
    recipe: FittedRecipe
    labels: tuple[str, ...]
    shape: Shape
    backend: "Backend"
    history: tuple[Exposure, ...]
    seen: np.ndarray  # the fingerprints of all trials in `history`, and hashes of their sentences
    temperature: float = 1.0
    results: tuple[Result, ...] = ()
    offsets: tuple[float, ...] = ()  # on the classes' log probabilities, so that unequal classes count the same
    held_out: HeldOut | None = None  # for the last training trials, calibrated; it is not saved
    of_arrays: Mapping[str, Any] = field(default_factory=dict)  # as `fit` was told of a bare array; not saved either
    scales: tuple[tuple[float, float], ...] = ()  # a regressor's: the mean and SD of each target that `labels` names
    usual_scores: UsualScores | None = None
    kept: "Callable[[], KeptTrials] | None" = None  # its calibration trials, which are read only if more are added
    adapts: Adapting | None = None  # as the user asked, for one call; it is not saved

    @property
    def is_encoder(self) -> bool:
        return is_encoder(self.task, self.labels)

    @property
    def encodes_windows(self) -> bool:
        """An encoder whose features depend on one window alone, and have one width for every cap."""
        return self.is_encoder and is_window_encoder(self.config.model)

    @property
    def settles(self) -> bool:
        """It adapts to the trials that it is asked about, without their labels."""
        return self.knows_any_cap or self.backend.follows

    @property
    def settles_anew(self) -> bool:
        """It learns more from unlabelled trials than where its classes divide."""
        return self.knows_any_cap or self.backend.remeasures

    @property
    def knows_any_cap(self) -> bool:
        return knows_any_cap(self.labels, self.history)

    @property
    def is_personal(self) -> bool:
        """It was made for one person. Trials that were merely given no name may be of many."""
        last = self.history[-1]
        is_surely_one = last.kind == "finetune" or bool(last.choice) or UNNAMED_SUBJECT not in last.subjects
        return len(last.subjects) == 1 and last.kind != "pretrain" and is_surely_one

    @property
    def study(self) -> Origin:
        """Whose events and reading options new files are taken to share. For a checkpoint of any cap, nobody's."""
        return Origin() if self.knows_any_cap else self.history[-1].origin

    def for_cut_trials(self) -> "Fitted":
        """For trials that have been through the first stretch of the recipe already."""
        rest = Recipe(self.config.recipe[len(self.config.recipe) - len(self.recipe.recipe.trial_steps) :])
        return replace(self, recipe=replace(self.recipe, recipe=rest))

    def unchecked(self) -> "Fitted":
        """For trials that have been compared with its usual input already."""
        return replace(self, recipe=replace(self.recipe, usual=None))

    def adapting(self, adapt: bool | str) -> "Fitted":
        """adapt: `True` settles on each whole session, and `past` on the trials so far."""
        if not isinstance(adapt, bool | np.bool_) and adapt != "past":
            raise BrainzooError(f"'adapt' is True, False or 'past', not {adapt!r:.40}.")
        if not adapt:
            return self
        if self.task not in CLASS_TASKS:
            raise BrainzooError(f"Only a classifier adapts without labels, and this decoder's task is '{self.task}'.")
        self.require_classes()
        return replace(self, adapts=Adapting(adapt == "past"))

    def in_own_labels(self, data: Dataset) -> Dataset:
        """For a checkpoint of a task, `data` with its labels as the task names them, where they all mean one."""
        meant = meanings(data.classes, self.labels) if self.knows_any_cap or self.history[-1].settled else {}
        if set(data.labels) - {"", *meant} or all(label == each for label, each in meant.items()):
            return data
        return data.with_columns(label=[meant.get(label, "") for label in data.labels])

    def of_new_people(self, data: Dataset) -> Dataset:
        met = np.isin(data.fingerprints(), self.seen)
        if any(each.unlabelled for each in self.history):  # it then knows whole recordings, and not their trials
            for rows, recording in data.rows_by_recording():
                if recording.is_continuous:
                    met[rows] |= np.isin(as_one_event(recording).fingerprints(np.zeros(1, int)), self.seen)
        met |= np.isin(data.identities, self.trained_on) & bool(data.origin.name)
        return data[~np.isin(data.identities, data.identities[met])]

    def require_classes(self) -> None:
        if self.is_encoder:
            raise BrainzooError("This is an encoder, which has no classes yet. `finetune` it on labelled trials first.")

    def require_cap(self) -> None:
        self.require_classes()
        if self.knows_any_cap:
            raise BrainzooError(
                "This checkpoint has no cap of its own. First make a person's decoder of it with `finetune`, which "
                "needs no labels with --labels none."
            )

    def calibrated_by(self, held_out: HeldOut, is_balanced: bool) -> "Fitted":
        offsets, temperature = held_out.calibration(is_balanced)
        calibrated = replace(self, offsets=offsets, temperature=temperature)
        return calibrated.with_held_out(held_out.through(offsets, temperature))

    def with_held_out(self, held_out: HeldOut) -> "Fitted":
        if held_out.split == "none":
            notify(f"{NO_SOUND_SPLIT} The probabilities were scaled on folds that cut blocks, so they may be too sure.")
        split = self.history[-1].split or held_out.split
        return replace(self.with_last(is_calibrated=held_out.split != "none", split=split), held_out=held_out)

    def with_last(self, **details: Any) -> "Fitted":
        """With these details of the last training changed."""
        return replace(self, history=(*self.history[:-1], self.history[-1].model_copy(update=details)))

    @property
    def task(self) -> Task:
        return self.config.does

    @property
    def trained_on(self) -> tuple[str, ...]:
        identities = (each.origin.identify(subject) for each in self.history for subject in each.subjects)
        return tuple(dict.fromkeys(identities))

    def load(self, source: Any, whole: bool = False, labels: str = "auto") -> Dataset:
        """Anything that `load_dataset` takes. Files are read as those of the last training data were.

        labels: as for fine-tuning.
        """
        if whole and is_paths(source) and isinstance(source, list | tuple):
            source = [self.load(each, whole, labels) for each in source]
        elif isinstance(source, str | os.PathLike):
            source = self.read(ReadOptions.parse({"source": os.fspath(source)} | ({"whole": True} if whole else {})))
        data = load_dataset(source, **(self.of_arrays if isinstance(source, np.ndarray) else {}))
        data = self.in_windows(data) if data.are_whole_files and not whole else data
        data, origin = self.in_own_window(data), self.history[-1].origin
        cap = self.recipe.montages.channels
        if self.task == "regress":
            return self._with_own_targets(data, origin)
        if self.is_encoder or self.knows_any_cap or not is_of_the_same_study(data, origin, cap, labels == "new"):
            return data
        return translate(data, origin, self.labels)

    def _with_own_targets(self, data: Dataset, origin: Origin) -> Dataset:
        """From the columns that it was trained on, where the events have those. Other labels are left as they are."""
        if data.origin.targets or not {*map(str.casefold, self.labels)} <= {*map(str.casefold, details_of(data.table))}:
            return data
        is_of_the_study = not data.origin.events and is_of_the_same_study(
            data, origin, self.recipe.montages.channels, False
        )
        return from_columns(data.relabel(origin.events) if origin.events and is_of_the_study else data, self.labels)

    def in_windows(self, data: Dataset) -> Dataset:
        """Whole recordings, cut end to end into trials of this decoder's length. An encoder has none of its own."""
        if self.is_encoder or self.task == "forecast":
            return data
        return into_windows(data if data.window else data.epoch(0, self.recipe.timing.seconds))

    def in_own_window(self, data: Dataset) -> Dataset:
        """Others' weights were trained on many studies' windows, so trials that were cut later keep their start."""
        if not self.history[-1].by_others or self.is_encoder or data.window:
            return data
        timing, start = self.recipe.timing, max(each.tmin or 0 for each in data.used_recordings)
        return data.epoch(start, start + timing.seconds) if start > (timing.start or 0) else data

    def read(self, options: ReadOptions) -> Dataset:
        """With the options of its training files, and with any channel that it takes and that would be left out."""
        usual, timing = self.study.reading, self.recipe.timing
        is_named = str(options.source).partition(":")[0] in NAMED  # and so has a window of its own
        cuts_rest = options.rest_after and timing.start is not None
        if (cuts_rest or (options.step and not (options.periods or is_named))) and not (
            options.period or self.is_encoder
        ):
            options = options.over({"epoch": timing.window})
        data, montages = load_source(options, usual), self.recipe.montages
        own = {name for channels in (montages.channels, *montages.own_channels.values()) for name in names(channels)}
        needed = natural_order(name for each in data.recordings for name in each.left_out if name in own)
        if not needed or options.include or montages.takes_any or self.knows_any_cap:
            return data
        notify(f"This checkpoint was trained on {listing(needed)} too, which do not seem to be brain signals.")
        with without_notices():
            return load_source(options.over({"include": (*usual.get("include", ()), *needed)}), usual)

    def prepare(self, data: Dataset) -> tuple[Dataset, Batch]:
        """The rows of `data` that give a trial, and those trials as the model takes them."""
        self.require_cap()
        return self.prepare_cut(self.recipe.cut(data))

    def prepare_cut(self, trials: Dataset) -> tuple[Dataset, Batch]:
        trials = self.recipe.finish(trials)
        if is_neural := not isinstance(self.backend, EstimatorBackend):
            check_scale(trials)
        return trials, to_batch(trials, self.recipe.montages, self.labels, is_neural)

    def probabilities(self, data: Dataset) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the rows that give a trial, and `(trial, class)` for those."""
        trials, untempered = self._untempered(data)
        return trials.table["row"], temper(untempered, self.temperature)

    def offset(self, probabilities: np.ndarray) -> np.ndarray:
        return shift(probabilities, self.offsets)

    def _untempered(self, data: Dataset) -> tuple[Dataset, np.ndarray]:
        if self.adapts or self.settles:
            from brainzoo.training import look_back, settling  # here, since they build on this module

            if self.adapts and self.adapts.looks_back:
                return look_back.answers_in_turn(self, data.numbered(), self.adapts.step)
            return settling.answers(self, data.numbered())
        trials, batch = self.prepare(data.numbered())
        return trials, self.offset(self.backend.probabilities(batch))

    def values(self, data: Dataset) -> tuple[Dataset, np.ndarray]:
        """The trials that `data` gives, with their numbers in a column `row`, and a regressor's `(trial, target)`."""
        trials, batch = self.prepare(data.numbered())
        means, spreads = np.transpose(self.scales)
        return trials, means + spreads * self.backend.outputs(batch).reshape(len(trials), -1)

    def score_values(self, data: Dataset) -> RegressionScores:
        data = require_targets(data, self.labels)
        trials, answers = self.values(data)
        in_time = data[trials.table["row"]].with_columns(group=trials.groups)
        layout, means = Layout.of(Timeline.of(in_time)), np.transpose(self.scales)[0]
        scores = score_values(values_of(trials), answers, means, self.labels, layout)
        return scores.model_copy(update={"n_seen": self.count_seen(data)})

    def similarities(
        self, data: Dataset, sentences: Sequence[str], encoder: str | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the rows that give a trial, and `(trial, sentence)` for those."""
        if self.task != "embed":
            raise BrainzooError("Only a model that embeds sentences, such as ridge_embedding, can rank them.")
        trials, batch = self.prepare(data.numbered())
        return trials.table["row"], self.backend.similarities(batch, sentences, encoder)

    def count_seen(self, data: Dataset) -> int:
        """How many of these trials the weights learnt from."""
        return int(np.isin(data.fingerprints(), self.seen).sum())

    def count_seen_sentences(self, data: Dataset) -> int:
        """How many of these trials have a sentence that the weights learnt from, in anybody's recording."""
        texts = data.table["text"]
        return int(np.sum(np.isin(sentence_hashes(texts), self.seen) | np.isin(texts, self.labels)))

    def with_local_copies(self, config: RunConfig) -> RunConfig:
        """`config`, naming the local copies of outside models that this decoder was given."""
        return config.with_changes(
            {f"{core_key(config.model)}.{key}": path for key, path in self.backend.copies.items()}
        )

    def made_by(self, command: str) -> "Fitted":
        return self.with_last(command=command)

    def classify(self, data: Dataset) -> tuple[Dataset, np.ndarray]:
        """The trials that `data` gives, with their numbers in a column `row`, and the likeliest label of each."""
        trials, probabilities = self._untempered(data)
        return trials, np.array(self.labels)[probabilities.argmax(axis=1)]

    def score(self, data: Dataset, who: str = "The decoder") -> Scores:
        """A trial of a class that the decoder does not know counts as wrong."""
        trials, probabilities = self._untempered(self.in_own_labels(data))
        if self.knows_any_cap and len(trials.subjects) > 1:  # the score is then about new people
            trials = trials.with_columns(group=trials.identities)
        predicted = np.array(self.labels)[probabilities.argmax(axis=1)]
        classes, counts = np.unique(trials.labels, return_counts=True)
        if never := natural_order(set(classes[counts >= _FEWEST_TO_MISS]) - set(predicted)):
            notify(
                f"{who} never predicts {listing(never)} in these {len(trials)} trials. "
                "Judge it by its balanced accuracy."
            )
        if REST in self.labels and REST not in classes and self.history[-1].origin.events.get(REST) == REST:
            notify("None of these trials is rest. Where files mark only the task, --read rest_after=SECONDS adds it.")
        auc = area_under_curve(trials.labels, probabilities, self.labels)
        return score_trials(trials, probabilities, self.labels, self.count_seen(data), auc)
