"""One person's live session: sources feed it, and the page shows it."""

import time
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.files import digest
from brainzoo.common.names import find_subjects
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.data.stretches import whole_recordings
from brainzoo.decoder import Decoder
from brainzoo.inference.sliding import require_step, sliding_windows
from brainzoo.live.conversation import Conversation
from brainzoo.live.cueless import Cueless
from brainzoo.live.follower import Follower, steps_that_look_ahead
from brainzoo.live.gate import Gate, GatedFollower
from brainzoo.live.interpreter import Interpreter, Reading, Script
from brainzoo.live.receiver import Optodes, Receiver
from brainzoo.models.base.sentence_fit import writer_of
from brainzoo.sources.options import ReadOptions
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import is_simulated
from brainzoo.training.settling import require_cap_can_see

_PREVIEW_SECONDS, _PREVIEW_CHANNELS, _PREVIEW_POINTS = 60, 6, 400


class Session(Receiver):
    """It decodes what it receives.

    options: how to read files and streams; its `subject` is the person, where the decoder knows several.
    triggers: the markers that start a trial. By default those that did in training, or else all.
    gate: a decoder with a class `rest`. A trial that it takes for rest never reaches `decoder`.
    step: ignore all markers, and decode a window every so many seconds.
    publish: it is called with the label of each answer that is sure enough.
    adapt: undo a change of the hardware and level the classes, from the trials so far.
    """

    def __init__(
        self,
        decoder: Decoder,
        conversation: Conversation,
        script: Script | None = None,
        options: ReadOptions | None = None,
        triggers: Collection[str] = (),
        gate: Decoder | None = None,
        step: float | None = None,
        publish: Callable[[str], None] | None = None,
        adapt: bool = False,
    ) -> None:
        decoder.fitted.require_classes()
        if step is not None:
            require_step(step)
        self.decoder, self.conversation = decoder, conversation
        self.interpreter = Interpreter(decoder, script or Script(), adapt, step)
        origin = decoder.fitted.study
        super().__init__((options or ReadOptions()).over(origin.reading), decoder.channels)
        self.subject = _known_subject(decoder, self.options.subject)
        last = decoder.fitted.history[-1]
        # Validation trials speak only for the people whom they came from.
        self.is_calibrated = last.n_tempered > 0 or bool((last.validation or last.is_calibrated) and self.subject)
        self.gate = Gate(gate, _known_subject(gate, self.options.subject), adapt, step) if gate else None
        # A decoder of sentences may never have seen the marker of rest, which its gate has.
        self._events = {**self.gate.rest_events, **origin.events} if self.gate and origin.events else {}
        self.triggers = {name.casefold() for name in triggers or self._events or origin.events}
        self.simulated = is_simulated(decoder.fitted.history)
        self.publish, self._cueless = publish, None
        if publish and decoder.task == "text":
            raise BrainzooError("Only labels are published. Generated text always waits for the person to confirm it.")
        if step is not None:
            if (script := self.interpreter.script).questions:
                raise BrainzooError("Follow-up questions need cued trials, so they do not go with --step.")
            self._cueless = Cueless(decoder.fitted, script, step, conversation.threshold, bool(gate))
        self._follower: Follower | None = None
        self._early: tuple[float, str] | None = None  # the last marker before the stream began
        if writer := writer_of(decoder.fitted.backend):
            writer.prompter()  # now, and not after the first trial

    def warnings(self, streams: bool) -> list[str]:
        fitted, found = self.decoder.fitted, []
        if streams and (steps := steps_that_look_ahead(fitted.recipe.recipe)):
            found.append(
                f"This checkpoint's recipe looks ahead ({listing(steps)}). On a stream it runs on the last minutes "
                "only, so trials differ from those in training. Train a live one with `brainzoo train --recipe live`."
            )
        if streams and self.gate and (steps := steps_that_look_ahead(self.gate.decoder.fitted.recipe.recipe)):
            found.append(f"The gate's recipe looks ahead ({listing(steps)}). That of blood_flow.task_fnirs does not.")
        if self.gate and not self.gate.subject and not self.gate.decoder.fitted.knows_any_cap:
            found.append("The gate was not made for this person. `finetune` it on their own trials of task and rest.")
        if not self.subject and not fitted.knows_any_cap:
            found.append(
                f"The person is taken to be new. --subject may name one of: {listing(fitted.history[-1].subjects)}."
            )
        if self.decoder.task != "text" and not self.is_calibrated:
            found.append(
                "Its probabilities are not calibrated. Give labelled trials it has not seen with --calibrate DATA."
            )
        return found

    def close(self) -> None:
        self.conversation.close()

    def connect(self, like: Recording, optodes: Optodes | None = None) -> None:
        recipe = self.decoder.fitted.recipe
        with self.working():
            self.disconnect()
            _rehearse(like, self.decoder.fitted, self.subject)
            if self.gate:
                _rehearse(like, self.gate.decoder.fitted, self.gate.subject)
                self._follower = GatedFollower(like, recipe, self.gate.decoder.fitted.recipe)
            else:
                self._follower = Follower(like, recipe.recipe, recipe.timing)
            if self._early:
                self._follower.mark(*self._early)
            self._early = None

    def disconnect(self) -> None:
        with self._lock:
            if self._follower and self._follower.is_in_trial() and not self._cueless:
                self.tell("The stream ended during a trial, which was not decoded.")
            self._follower = None

    def mark(self, time: float, marker: str, is_trial: bool = False) -> None:
        """A stream's marker, which starts a trial if it is a trigger. It may come before the stream's first samples."""
        with self._lock:
            if self._cueless or (self.triggers and not is_trial and marker.casefold() not in self.triggers):
                return
            if self._follower:
                self._follower.mark(time, marker)
            else:
                self._early = time, marker

    def start_trial(self) -> None:
        """The button: a trial's event is now."""
        with self._lock:
            if self._follower is None or self._follower.now is None:
                raise BrainzooError("No stream is running, so no trial can start.")
            if self._cueless:
                raise BrainzooError("The stream is decoded without cues, so no trial needs starting.")
            self._follower.mark(self._follower.now, "")

    def push(self, signal: np.ndarray, stamps: np.ndarray, source: str) -> None:
        with self.working():
            assert self._follower is not None
            started = time.perf_counter()
            if self._cueless:
                self._cueless.mark_due(self._follower, stamps)
            self._follower.push(signal, stamps)
            for cut in self._follower.cuts():
                if cut.trial is None:
                    notify(cut.fault)
                else:
                    milliseconds = {"preprocess": 1000 * (time.perf_counter() - started)}
                    self._decode(cut.trial, cut.for_gate, source, cut.marker, milliseconds)
                started = time.perf_counter()

    def decode_file(self, path: Path, source: str, known: Collection[str] = ()) -> list[str]:
        """Each event gives a trial, and a file without any is one from its start.

        Returns names for its trials that stay the same as the file grows. Those `known` are not decoded again.
        """
        with self.working():
            started = time.perf_counter()
            data = self.load(path)
            recipes = [each.fitted.recipe for each in (self.decoder, self.gate and self.gate.decoder) if each]
            if self._cueless:
                data = sliding_windows(self.decoder.fitted, data, self._cueless.step)
                if not known:
                    self._cueless.restart()
            elif not len(data):
                whole, start = whole_recordings(data), min(each.timing.start or 0 for each in recipes)
                data = whole.map(lambda each, _: (replace(each, onsets=np.array([max(0.0, -start)])), None))
            read = time.perf_counter()
            trials, *for_gate = (_by_row(each.cut(data.numbered())) for each in recipes)
            rows, names = [row for row in trials if all(row in each for each in for_gate)], _trial_names(data)
            shares = {"read": read - started, "preprocess": time.perf_counter() - read}
            for row in (row for row in rows if names[row] not in known):
                milliseconds = {key: 1000 * each / len(trials) for key, each in shares.items()}
                gated = for_gate[0][row] if for_gate else None
                self._decode(trials[row], gated, source, str(data.labels[row]), milliseconds)
            return names[rows].tolist()

    def load(self, source: str | Path) -> Dataset:
        data = self.decoder.fitted.read(self.options.model_copy(update={"source": str(source), "subject": None}))
        is_raw = self._events and not data.origin.events and len(data.relabel(self._events))
        data = data.relabel(self._events) if is_raw else self.decoder.fitted.load(data)
        self.simulated |= data.origin.simulated
        return data

    def state(self) -> dict[str, Any]:
        """All that the page shows. It does not wait for a slow decoder."""
        conversation, stream = self.conversation, {}
        if self._lock.acquire(timeout=0.2):
            try:
                if follower := self._follower:
                    signal = follower.preview(
                        min(_PREVIEW_SECONDS, 2 * follower.seconds), _PREVIEW_CHANNELS, _PREVIEW_POINTS
                    )
                    stream = {"signal": signal, "remaining": follower.remaining(), "trial_seconds": follower.seconds}
            finally:
                self._lock.release()
        else:
            stream = {"busy": True}
        return {
            "model": self.decoder.config.model["name"],
            "simulated": self.simulated,
            "calibrated": self.is_calibrated,
            "replier": conversation.replier and conversation.replier.name,
            "threshold": conversation.threshold,
            "auto_send": conversation.auto_send,
            "sources": dict(self.sources),
            "stream": stream,
            "notices": list(self.notices),
            "turns": conversation.turns(),
        }

    def _decode(
        self, trial: Recording, for_gate: Recording | None, source: str, marker: str, milliseconds: dict[str, float]
    ) -> None:
        started = time.perf_counter()
        reading = self._read(trial, for_gate)
        if reading is None:
            return
        milliseconds = milliseconds | {"decode": 1000 * (time.perf_counter() - started)}
        self.conversation.add(reading, source, marker, milliseconds)
        if self.publish and reading.sentence and (reading.confidence or 0) >= self.conversation.threshold:
            self.publish(reading.label)

    def _read(self, trial: Recording, for_gate: Recording | None) -> Reading | None:
        """Without cues, most windows give nothing."""
        if self._cueless:
            at_rest = self.gate.at_rest(for_gate) if self.gate and for_gate else None
            probabilities = self.interpreter.probabilities(trial, self.subject)
            return self._cueless.read(probabilities, at_rest) if self.interpreter.is_ready else None
        decode = partial(self.interpreter.read, trial, self.subject, *self.conversation.topic())
        return self.gate.read(for_gate, decode) if self.gate and for_gate else decode()


def _rehearse(like: Recording, fitted: Fitted, subject: str) -> None:
    recipe = fitted.recipe
    rehearsal = Follower(like, recipe.recipe, recipe.timing)
    count = rehearsal.n_times + round(abs(rehearsal.start) * like.sfreq) + 3
    rehearsal.push(np.random.default_rng(0).uniform(1, 2, (len(like.channels), count)), np.arange(count) / like.sfreq)
    rehearsal.mark(max(0, -rehearsal.start), "")
    for cut in rehearsal.cuts():
        assert cut.trial is not None
        if fitted.knows_any_cap:
            require_cap_can_see(fitted, cut.trial)
        else:
            recipe.montages.select(Dataset.from_recording(cut.trial, subject=subject))


def _by_row(trials: Dataset) -> dict[int, Recording]:
    return {int(row): next(trials[at].parts())[1] for at, row in enumerate(trials.table["row"])}


def _known_subject(decoder: Decoder, name: str | None) -> str:
    """The identity under which the decoder knows the person, or '' for a new one. A personal decoder's is its own."""
    last = decoder.fitted.history[-1]
    if name is None:
        return last.origin.identify(last.subjects[0]) if len(last.subjects) == 1 else ""
    try:
        return last.origin.identify(find_subjects([name], last.subjects)[0])
    except BrainzooError:
        return ""


def _trial_names(data: Dataset) -> np.ndarray:
    names = data.fingerprints().astype(str).astype(object)
    for rows, recording in data.parts():
        if recording.is_continuous:
            beginning = digest(recording.signal[:, :8].tolist())
            names[rows] = [f"{beginning} {onset:.3f}" for onset in data.onsets[rows]]
    return names
