"""From a trial to the sentence that it stands for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.data.dataset import REST, Dataset
from brainzoo.data.recording import Recording
from brainzoo.decoder import Decoder
from brainzoo.metrics.temperature import temper
from brainzoo.sources.labelling.events import read_mapping
from brainzoo.sources.opening.sheets import read_sheet
from brainzoo.training.look_back import LookBack


@dataclass(frozen=True)
class Script:
    """What a decoder's labels say. A label without a sentence, such as rest, says nothing."""

    sentences: Mapping[str, str] | None = None  # by default each label is its own
    questions: Mapping[str, list[str]] = field(default_factory=dict)  # follow-ups, by the label of their topic

    @classmethod
    def read(cls, sentences: Path | None, questions: Path | None) -> "Script":
        by_label = read_mapping(sentences, ("label", "topic"), ("text", "sentence")) if sentences else None
        follow_ups: dict[str, list[str]] = {}
        if questions:
            sheet = read_sheet(questions, ("question", "text"))
            topics, texts = (
                sheet.names(sheet.require(("label", "topic"))),
                sheet.text(sheet.require(("question", "text"))),
            )
            for line, topic, text in zip(sheet.cells.index, topics.tolist(), texts.tolist(), strict=True):
                if not (topic and text):
                    raise BrainzooError(f"{questions}, line {line}: each question needs its label and its text.")
                follow_ups.setdefault(topic.casefold(), []).append(text)
        return cls(None if by_label is None else {key.casefold(): text for key, text in by_label.items()}, follow_ups)

    def sentence(self, label: str) -> str:
        if self.sentences is None:
            return "" if label.casefold() == REST else label
        return self.sentences.get(label.casefold(), "")


@dataclass(frozen=True)
class Reading:
    sentence: str  # empty where the trial says nothing
    label: str = ""
    confidence: float | None = None  # None for text from a decoder that has none
    probabilities: dict[str, float] = field(default_factory=dict)
    similarities: dict[str, float] = field(default_factory=dict)  # of the follow-up questions
    gate: float | None = None  # the probability that the trial is not rest, where a gate was asked


class Interpreter:
    """It takes trials that have been through the first stretch of the decoder's recipe."""

    def __init__(self, decoder: Decoder, script: Script, adapts: bool = False, step: float | None = None) -> None:
        if decoder.task == "forecast":
            raise BrainzooError("A forecaster decodes no sentence. Make a classifier of it with `finetune`.")
        if decoder.task == "regress":
            raise BrainzooError("A regressor answers numbers, and the page speaks in sentences. Use `predict`.")
        known = {label.casefold() for label in decoder.labels}
        if decoder.task != "text" and (foreign := {*(script.sentences or ()), *script.questions} - known):
            if known.isdisjoint(script.sentences or known):
                raise BrainzooError(
                    f"The sentences are for {listing(sorted(foreign))}, but the labels are {listing(decoder.labels)}."
                )
            notify(f"The decoder has no such labels as {listing(sorted(foreign))}.")
        if script.questions and decoder.task != "embed":
            raise BrainzooError("Follow-up questions need a decoder that embeds sentences, such as ridge_embedding.")
        fitted = decoder.fitted
        self.script = script
        self._look_back = LookBack(fitted.adapting(adapts), adapts, step)
        self.decoder = Decoder(decoder.config, fitted.for_cut_trials())

    def probabilities(self, trial: Recording, subject: str) -> dict[str, float]:
        """By label, the likeliest first."""
        untempered = self._look_back.probabilities(Dataset.from_recording(trial, subject=subject))
        chances = temper(untempered[None], self.decoder.fitted.temperature)[0]
        return {self.decoder.labels[at]: float(chances[at]) for at in np.argsort(-chances, kind="stable")}

    @property
    def is_ready(self) -> bool:
        return self._look_back.is_ready

    def read(self, trial: Recording, subject: str, topic: str = "", asked: Collection[str] = ()) -> Reading:
        """Given a conversation's `topic`, a trial that is not rest picks one of its questions not yet `asked`."""
        data = Dataset.from_recording(trial, subject=subject)
        if self.decoder.task == "text":
            (written,) = self.decoder.predict_table(data)
            return Reading(written["text"], confidence=written.get("confidence"))
        likeliest = dict(list(self.probabilities(trial, subject).items())[:8])
        if not self.is_ready:
            return Reading("", probabilities=likeliest)
        label = next(iter(likeliest))
        reading = Reading(self.script.sentence(label), label, likeliest[label], likeliest)
        questions = [each for each in self.script.questions.get(topic.casefold(), ()) if each not in asked]
        if not (reading.sentence and questions):
            return reading
        cosines = self.decoder.rank(data, questions)[0]
        similarities = {questions[at]: float(cosines[at]) for at in np.argsort(-cosines, kind="stable")}
        return replace(reading, sentence=next(iter(similarities)), label=topic, similarities=similarities)
