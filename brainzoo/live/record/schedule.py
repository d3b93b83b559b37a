"""The trials of one sitting, in their order, and what our own checks would say of them."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from brainzoo.common.errors import collect_notices
from brainzoo.common.files import digest
from brainzoo.common.settings import Settings
from brainzoo.data.channels import Channel
from brainzoo.data.dataset import Dataset
from brainzoo.data.flaws import check_training
from brainzoo.data.recording import Recording
from brainzoo.experiments.audit.findings import of_order
from brainzoo.experiments.audit.order import check_order
from brainzoo.live.record.design import Design
from brainzoo.preprocess.cues import HAEMODYNAMIC_TAIL, notify_of_cue

Label = Annotated[str, Field(pattern=r"^[a-zA-Z0-9]{1,20}$")]  # as BIDS allows

_MOST_DRAWS, _PERMUTATIONS = 20, 199
_EVOKED_SECONDS = 1.0  # for which EEG goes on answering the end of a cue, or of a task
_SUBTRAHENDS = (7, 8, 9, 13, 17)


class Trial(Settings):
    number: int
    run: int
    label: str
    cue: str
    pause: float  # before its cue


class Schedule(Settings):
    format_version: Literal[1] = 1
    subject: Label
    session: Label
    design: Design
    simulated: bool = False
    trials: tuple[Trial, ...] = ()
    flaws: tuple[str, ...] = ()

    @classmethod
    def draw(cls, design: Design, subject: str, session: str, simulated: bool = False) -> "Schedule":
        """One seed gives each person and session another order. One that chance has made telling is drawn again."""
        empty = cls.parse({"subject": subject, "session": session, "design": design, "simulated": simulated})
        rng = np.random.default_rng([design.seed, int(digest([subject, session])[:8], 16)])
        for _ in range(_MOST_DRAWS if design.order == "random" else 1):
            trials = tuple(_trials(design, rng))
            if not (flaws := _flaws_of_order(trials)):
                break
        return empty.model_copy(update={"trials": trials, "flaws": (*flaws, *_flaws_of_timing(design))})

    @property
    def name(self) -> str:
        return f"sub-{self.subject}_ses-{self.session}"

    @property
    def n_runs(self) -> int:
        return self.trials[-1].run

    @property
    def minutes(self) -> float:
        design = self.design
        return sum(each.pause + design.cue + design.delay + design.task for each in self.trials) / 60


def _trials(design: Design, rng: np.random.Generator) -> Iterator[Trial]:
    (runs, repeats), labels = design.shape, np.array(design.labels)
    in_turns = np.tile(labels, (runs, repeats))
    orders = {
        "random": rng.permuted(in_turns, axis=1),
        "alternating": in_turns,
        "blocks": np.repeat(labels, runs * repeats).reshape(runs, -1),
    }
    for number, ((run, _), label) in enumerate(np.ndenumerate(orders[design.order]), start=1):
        cue = design.texts.get(label, label)
        if design.name == label == "arithmetic":
            cue = f"{rng.integers(300, 1000)} minus {rng.choice(_SUBTRAHENDS)}"
        yield Trial(number=number, run=run + 1, label=label, cue=cue, pause=round(rng.uniform(*design.pause), 3))


def _flaws_of_order(trials: tuple[Trial, ...]) -> tuple[str, ...]:
    recording = Recording(np.arange(len(trials), dtype=float).reshape(-1, 1, 1), (Channel("none"),), 1.0)
    data = Dataset.from_recording(recording, label=[each.label for each in trials], run=[each.run for each in trials])
    order = check_order(data, _PERMUTATIONS, np.random.default_rng(0))
    # More wary than the audit, whose own permutations will differ.
    findings = of_order(order, order.p_value / 2)
    return (*check_training(data).flaws, *(each["message"] for each in findings))


def _flaws_of_timing(design: Design) -> Iterator[str]:
    is_slow = design.modality == "fnirs"
    tail = HAEMODYNAMIC_TAIL if is_slow else _EVOKED_SECONDS
    with collect_notices(lambda _: None) as notices:
        notify_of_cue(design.periods, design.periods["task"], is_slow)
    yield from notices
    if design.delay < tail and not notices:
        yield f"The brain answers a cue for about {tail:g} s, so after a shorter 'delay' a decoder may read the cue."
    if design.pause[0] < tail:
        yield f"After a 'pause' of under {tail:g} s, a trial's baseline still holds the trial before it."
    if design.pause[0] == design.pause[1]:
        yield "The pauses do not vary, so the person can expect each cue, and slow rhythms can lock to the trials."
    if design.shape[0] < 2:
        yield "With one run, no score can come from a run that the decoder has not seen."
