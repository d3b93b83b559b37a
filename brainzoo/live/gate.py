"""MindGPT's first stage: a decoder of task against rest, which decides whether a trial is decoded at all."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.data.dataset import REST
from brainzoo.data.recording import Recording
from brainzoo.decoder import Decoder
from brainzoo.live.follower import Cut, Follower
from brainzoo.live.interpreter import Interpreter, Reading, Script
from brainzoo.preprocess.recipe import FittedRecipe


class Gate:
    """subject: the person, as this decoder knows them."""

    def __init__(self, decoder: Decoder, subject: str, adapts: bool = False, step: float | None = None) -> None:
        if decoder.fitted.is_encoder or REST not in map(str.casefold, decoder.labels):
            raise BrainzooError(
                f"A gate needs a class named '{REST}', but this one has {listing(decoder.labels)}. `finetune` it on "
                f"the person's trials, with labels such as --read 'events={{1: task, 2: task, 3: {REST}}}'."
            )
        self.decoder, self.subject, self._interpreter = decoder, subject, Interpreter(decoder, Script(), adapts, step)

    @property
    def rest_events(self) -> dict[str, str]:
        """The markers that meant rest in its training, each with its label."""
        events = self.decoder.fitted.study.events or {label: label for label in self.decoder.labels}
        return {event: label for event, label in events.items() if label.casefold() == REST}

    def at_rest(self, trial: Recording) -> float:
        chances = self._interpreter.probabilities(trial, self.subject)
        return sum(chance for label, chance in chances.items() if label.casefold() == REST)

    def read(self, trial: Recording, decode: Callable[[], Reading]) -> Reading:
        """`decode` runs unless the trial is more likely rest. A sentence is never surer than its gate."""
        at_rest = self.at_rest(trial)
        if at_rest >= 0.5:
            return Reading("", REST, at_rest, {REST: at_rest, "task": 1 - at_rest}, gate=1 - at_rest)
        reading = decode()
        return replace(
            reading, confidence=reading.confidence and min(reading.confidence, 1 - at_rest), gate=1 - at_rest
        )


class GatedFollower(Follower):
    """The gate has a recipe and a window of its own. A trial is whole once both of its cuts are."""

    def __init__(self, like: Recording, own: FittedRecipe, gate: FittedRecipe) -> None:
        super().__init__(like, own.recipe, own.timing)
        self._gate = Follower(like, gate.recipe, gate.timing)
        self._own_cuts: list[Cut] = []
        self._gate_cuts: list[Cut] = []

    def mark(self, time: float, marker: str) -> None:
        super().mark(time, marker)
        self._gate.mark(time, marker)

    def push(self, signal: np.ndarray, stamps: np.ndarray) -> None:
        super().push(signal, stamps)
        self._gate.push(signal, stamps)

    def is_in_trial(self) -> bool:
        return super().is_in_trial() or self._gate.is_in_trial()

    def cuts(self) -> Iterator[Cut]:
        self._own_cuts += super().cuts()
        self._gate_cuts += self._gate.cuts()
        for own in list(self._own_cuts):
            if gate := next((each for each in self._gate_cuts if each.onset == own.onset), None):
                self._own_cuts = [each for each in self._own_cuts if each is not own]
                self._gate_cuts = [each for each in self._gate_cuts if each is not gate]
                yield gate if gate.trial is None else replace(own, for_gate=gate.trial)
