"""What a fitted decoder does with new data: a class for each task."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import natural_order
from brainzoo.data.dataset import REST, Dataset
from brainzoo.data.stretches import whole_recordings
from brainzoo.data.table import DETAIL, details_of
from brainzoo.data.targets import REGRESS, with_task_decided
from brainzoo.inference.evidence import GROUP, Repeats, summed_answers, tallies
from brainzoo.inference.pooling import AVERAGED, PER_TRIAL, pooled, pooled_answers
from brainzoo.inference.repeat_scores import RepeatScores, score_repeats
from brainzoo.inference.sentence_scores import has_new_sentences, rank_sentences
from brainzoo.inference.sliding import slide
from brainzoo.inference.window_features import with_windows
from brainzoo.metrics.detection import THRESHOLD
from brainzoo.sources.labelling.trials import recordings_as_events
from brainzoo.training.fitted import Fitted
from brainzoo.training.rows import require_labels
from brainzoo.training.settling import settled

Row = dict[str, Any]
Options = Mapping[str, Any]
OWN_KEYS = ("label", "probability", "text", "context", "confidence", "candidates", "subject", "run", "onset")


@dataclass(frozen=True)
class TaskUse:
    """The methods take whatever `load_dataset` takes, but for `score`, which takes what `load_for_scoring` gives."""

    fitted: Fitted
    answer: ClassVar[str]  # the key in a row of predictions
    reads_whole: ClassVar[bool] = False  # whole recordings, and not their events

    def predict(self, source: Any, context: bool, generation: Options) -> list[Row]:
        raise NotImplementedError

    def table(self, source: Any, context: bool, per: str, step: float | None, options: Options) -> list[Row]:
        """A row for each trial, each window, or each set of trials that gets one answer."""
        is_summed = bool(options.keys() & Repeats.model_fields)
        if step is not None:
            if per != PER_TRIAL or options.keys() - {"threshold"}:
                raise BrainzooError("With 'step' each window gets a row, so the only other option is 'threshold'.")
            traces = slide(self.fitted, self.fitted.load(source, whole=True), step, options.get("threshold", THRESHOLD))
            return [row for trace in traces for row in trace.rows()]
        if is_summed and per in AVERAGED:
            raise BrainzooError(f"Evidence adds up per group or per column of the events, and not per {per}.")
        if is_summed or per not in (PER_TRIAL, *AVERAGED):
            repeats = Repeats.parse({**options, "per": GROUP if per == PER_TRIAL else per})
            trials, probabilities = self.probabilities(source)
            return summed_answers(trials, tallies(trials, probabilities, self.fitted.labels, repeats), repeats)
        return self.predict(source, context, options) if per == PER_TRIAL else self.predict_pooled(source, per, options)

    def score_repeats(self, data: Dataset, repeats: Repeats) -> RepeatScores:
        require_known_labels(self.fitted, data, "Evaluation")
        rows, probabilities = self.fitted.probabilities(data)
        found = tallies(data[rows], probabilities, self.fitted.labels, repeats)
        return score_repeats(data[rows], found, repeats, self.fitted.recipe.timing.seconds)

    def predict_pooled(self, source: Any, per: str, generation: Options) -> list[Row]:
        raise BrainzooError(f"Only a classifier can give one answer per {per}.")

    def score(self, data: Dataset, encoder: str | None, bertscore: str | None, generation: Options) -> Any:
        raise NotImplementedError

    def answers(self, rows: list[Row]) -> np.ndarray:
        return np.array([row[self.answer] for row in rows])

    def probabilities(self, source: Any) -> tuple[Dataset, np.ndarray]:
        raise BrainzooError(f"This decoder's task is '{self.fitted.task}', so it has no classes. Use `predict`.")

    def encode(self, source: Any, per_pair: bool) -> tuple[np.ndarray, Dataset, np.ndarray]:
        """The features, the row that each came from, and its onset."""
        _refuse_pairs(per_pair)
        data = self.fitted.load(source)
        fitted = settled(self.fitted, data) if self.fitted.knows_any_cap else self.fitted
        trials, batch = fitted.prepare(data.numbered())
        rows = data[trials.table["row"]].with_columns(group=trials.groups)
        return fitted.backend.features(batch), rows, rows.onsets

    def load_for_scoring(self, source: Any) -> Dataset:
        data = self.fitted.load(source)
        renamed = self.fitted.in_own_labels(data)
        if pairs := natural_order(
            {f"'{a}' as '{b}'" for a, b in zip(data.labels, renamed.labels, strict=True) if a != b}
        ):
            notify(f"The labels are read by their names: {listing(pairs)}.")
        return renamed

    def load_for_predicting(self, source: Any) -> Dataset:
        data, fitted = self.fitted.load(source), self.fitted.recipe.montages.subjects
        if not len(data) and self.fitted.knows_any_cap and REST in self.fitted.labels:  # a state needs no cue
            notify("There are no events, so each recording is cut into trials from end to end.")
            return self.fitted.in_windows(recordings_as_events(data))
        if len(fitted) > 1 and not data.origin.name and (known := [each for each in data.subjects if each in fitted]):
            notify(f"The subjects {listing(known)} are taken to be those of that name in the training data.")
        return data

    def _with_trials(self, source: Any) -> Dataset:
        data = self.fitted.load(source)
        return data if len(data) else self.fitted.in_windows(recordings_as_events(data))


class Classifying(TaskUse):
    """Also for a model that embeds, which ranks sentences where they are not its classes."""

    answer = "label"

    def probabilities(self, source: Any) -> tuple[Dataset, np.ndarray]:
        data = self.load_for_predicting(source)
        rows, probabilities = self.fitted.probabilities(data)
        return data[rows], probabilities

    def predict(self, source: Any, context: bool, generation: Options) -> list[Row]:
        _refuse(generation)
        trials, probabilities = self.probabilities(source)
        labels = self.fitted.labels
        return _placed(
            trials, [{"label": labels[row.argmax()], "probability": float(row.max())} for row in probabilities]
        )

    def predict_pooled(self, source: Any, per: str, generation: Options) -> list[Row]:
        _refuse(generation)
        return pooled_answers(*self.probabilities(self._with_trials(source)), self.fitted.labels, per)

    def score(self, data: Dataset, encoder: str | None, bertscore: str | None, generation: Options) -> Any:
        _refuse(generation)
        if has_new_sentences(self.fitted, data):
            return rank_sentences(self.fitted, data, encoder)
        require_known_labels(self.fitted, data, "Evaluation")
        return self.fitted.score(data)


class Encoding(Classifying):
    """For an encoder of any cap, which has no classes."""

    def score(self, data: Dataset, encoder: str | None, bertscore: str | None, generation: Options) -> Any:
        self.fitted.require_classes()

    def encode(self, source: Any, per_pair: bool) -> tuple[np.ndarray, Dataset, np.ndarray]:
        from brainzoo.inference.encoding import encode_each_window
        from brainzoo.training.pretraining.on_episodes import encode_unlabelled

        data = self.fitted.load(source)
        if self.fitted.encodes_windows:
            data = with_windows(data)
            kept, features = encode_each_window(self.fitted, data, per_pair)
            return features, data[kept].with_columns(group=data.groups[kept]), data.onsets[kept]
        _refuse_pairs(per_pair)
        trials, features = encode_unlabelled(self.fitted, data.numbered())
        rows = data[trials.table["row"]].with_columns(group=trials.groups)
        return features, rows, rows.onsets


class Regressing(TaskUse):
    """A row has the `value` of the one target, or else the `values` of several by their names."""

    def predict(self, source: Any, context: bool, generation: Options) -> list[Row]:
        _refuse(generation)
        data = self.load_for_predicting(source)
        trials, values = self.fitted.values(data)
        return _placed(data[trials.table["row"]], [self._row(each) for each in values])

    def predict_pooled(self, source: Any, per: str, generation: Options) -> list[Row]:
        _refuse(generation)
        trials, values = self.fitted.values(self._with_trials(source))
        return [self._row(mean) | place for mean, place in pooled(trials, values, per)]

    def answers(self, rows: list[Row]) -> np.ndarray:
        return np.array([row["value"] if "value" in row else list(row["values"].values()) for row in rows])

    def load_for_scoring(self, source: Any) -> Dataset:
        return with_task_decided(self.fitted.load(source), REGRESS)

    def score(self, data: Dataset, encoder: str | None, bertscore: str | None, generation: Options) -> Any:
        _refuse(generation)
        require_labels(data, "Evaluation")
        return self.fitted.score_values(data)

    def _row(self, values: np.ndarray) -> Row:
        named = dict(zip(self.fitted.labels, values.tolist(), strict=True))
        return {"values": named} if len(named) > 1 else {"value": float(values[0])}


class Writing(TaskUse):
    answer = "text"

    def predict(self, source: Any, context: bool, generation: Options) -> list[Row]:
        from brainzoo.inference.generation import Generation, write

        trials, written = write(self.fitted, self.load_for_predicting(source), Generation.parse(generation), context)
        given = trials.table["context"].tolist() if context else [""] * len(written)
        rows: list[Row] = [{"text": each.text, "context": own} for each, own in zip(written, given, strict=True)]
        for row, each in zip(rows, written, strict=True):
            if each.candidates:
                row |= {"confidence": each.confidence, "candidates": [one._asdict() for one in each.candidates]}
        return _placed(trials, rows)

    def score(self, data: Dataset, encoder: str | None, bertscore: str | None, generation: Options) -> Any:
        from brainzoo.inference.generation import Generation, score_conditions

        return score_conditions(self.fitted, data, Generation.parse(generation), bertscore)


class Forecasting(TaskUse):
    answer, reads_whole = "forecast", True

    def predict(self, source: Any, context: bool, generation: Options) -> list[Row]:
        from brainzoo.inference import forecasts

        _refuse(generation)
        return forecasts.next_values(self.fitted, self.fitted.load(source, whole=True))

    def answers(self, rows: list[Row]) -> np.ndarray:
        if len({tuple(row[self.answer]) for row in rows}) > 1:
            raise BrainzooError("These recordings differ in channels, so they make no array. Use `predict_table`.")
        return np.array([list(row[self.answer].values()) for row in rows])

    def score(self, data: Dataset, encoder: str | None, bertscore: str | None, generation: Options) -> Any:
        from brainzoo.inference import forecasts

        _refuse(generation)
        return forecasts.score_forecaster(self.fitted, data)

    def encode(self, source: Any, per_pair: bool) -> tuple[np.ndarray, Dataset, np.ndarray]:
        from brainzoo.inference import forecasts

        return forecasts.encode_windows(self.fitted, self.fitted.load(source), per_pair)

    def load_for_scoring(self, source: Any) -> Dataset:
        return whole_recordings(self.fitted.load(source, whole=True))


USES: dict[str, type[TaskUse]] = {
    "classify": Classifying,
    "regress": Regressing,
    "embed": Classifying,
    "text": Writing,
    "forecast": Forecasting,
}


def use_of(fitted: Fitted) -> TaskUse:
    return (Encoding if fitted.is_encoder else USES[fitted.task])(fitted)


def require_known_labels(fitted: Fitted, data: Dataset, purpose: str) -> None:
    fitted.require_classes()
    if fitted.task == REGRESS:
        raise BrainzooError(f"{purpose} of this kind is for classifiers, and this decoder is a regressor.")
    require_labels(data, purpose)
    if foreign := natural_order(set(data.labels) - set(fitted.labels)):
        raise BrainzooError(
            f"The data has labels that the decoder does not know: {listing(foreign)}. It knows "
            f"{listing(fitted.labels)}. Use `finetune` to teach it new ones."
            + " To say which events are its classes, use --read 'events={EVENT: CLASS, ...}'."
            * fitted.knows_any_cap
        )


def _refuse_pairs(per_pair: bool) -> None:
    if per_pair:
        raise BrainzooError(
            "Only channel_net has features per channel. Only a forecaster, such as pair_encoder, has features per pair."
        )


def _refuse(generation: Options) -> None:
    if generation:
        from brainzoo.inference.generation import Generation

        Generation.parse(generation)  # a misspelt key is the likelier mistake
        raise BrainzooError("Only a model that writes text, such as brain_llm, can generate it.")


def _placed(trials: Dataset, outputs: list[Row]) -> list[Row]:
    """With the other columns of the events. One that has a name of ours keeps the prefix that it has in the table."""
    places = trials.table["subject"].tolist(), trials.table["run"].tolist(), trials.onsets.tolist()
    rows = [
        output | {"subject": subject, "run": run, "onset": None if np.isnan(onset) else onset}
        for output, subject, run, onset in zip(outputs, *places, strict=True)
    ]
    for name, values in details_of(trials.table).items():
        key = DETAIL + name if name in OWN_KEYS or (outputs and name in outputs[0]) else name
        for row, value in zip(rows, values.tolist(), strict=True):
            row[key] = value
    return rows
