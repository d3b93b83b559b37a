"""The scores on the card of a checkpoint for any cap: those of people whom it never met."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path

from brainzoo.common.errors import BrainzooError, notify, without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.decoder import Decoder
from brainzoo.experiments.probe.run import probe
from brainzoo.inference.design_checks import score_checked
from brainzoo.sources.load import load_source
from brainzoo.sources.options import ReadOptions
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Result
from brainzoo.training.pretraining import Pretraining


def score_untouched(fitted: Fitted, plan: Pretraining, datasets: Sequence[Dataset]) -> tuple[Result, ...]:
    """datasets: those of `plan`, with all of their people."""
    results = []
    sources = zip((*plan.datasets, *plan.scored_on), (*datasets, *map(load_source, plan.scored_on)), strict=True)
    for options, data in sources:
        if len(new := fitted.of_new_people(data)):
            with without_notices():
                scores = score_checked(fitted, fitted.in_own_labels(new), None, None, None, {})
            name = data.origin.name or Path(str(options.source)).name
            results.append(
                Result(
                    split=f"{len(new.subjects)} people of {name} whom it never met, with no labels.",
                    scores={"no calibration": scores},
                    held_out=new.subjects,
                    dataset=name,
                    arguments=_arguments(name, options),
                )
            )
    return tuple(results)


def probe_untouched(encoder: Fitted, plan: Pretraining) -> tuple[Result, ...]:
    """For an encoder, on each dataset that has labels, and people whom it never met."""
    results = []
    for options in (*(plan.datasets if plan.untouched else ()), *plan.scored_on):
        try:
            with without_notices():
                data = load_source(options)
                found = probe(Decoder(encoder.config, encoder), data, unseen=True)
        except BrainzooError as error:  # hours of training must not be lost for want of a score
            if options in plan.scored_on:
                notify(f"The card has no score on {options.source}. {error}")
            continue
        name = data.origin.name or Path(str(options.source)).name
        results.append(
            Result(
                split=f"{len(found.people)} people of {name} whom it never met. A linear model on its frozen features "
                "learnt from other people's labels.",
                scores=dict(found.scores),
                held_out=found.people,
                dataset=name,
                arguments=_arguments(name, options),
            )
        )
    return tuple(results)


def _arguments(name: str, options: ReadOptions) -> str:
    stated = options.model_dump(mode="json", exclude_defaults=True, exclude={"source"})
    words = [name, *(["--epoch", *(f"{each:g}" for each in stated.pop("epoch"))] if "epoch" in stated else [])]
    for key, each in stated.items():
        words += ["--read", f"{key}={json.dumps(each)}"]
    return shlex.join(words)
