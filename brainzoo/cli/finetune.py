from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brainzoo.cli.options import (
    LM,
    Checkpoint,
    Data,
    Encoder,
    Epoch,
    Overrides,
    Overwrite,
    Reading,
    Seed,
    command_line,
    given,
    load,
    parse_overrides,
)
from brainzoo.cli.output import Output, command, scores_table, table
from brainzoo.common.errors import BrainzooError

if TYPE_CHECKING:
    from brainzoo.evaluation.adaptation import Adaptation
    from brainzoo.evaluation.calibration import Calibration


@command
def finetune(
    checkpoint: Checkpoint,
    data: Data,
    subject: Annotated[str | None, typer.Option(help="The new person, where the data has several.")] = None,
    trials: Annotated[int, typer.Option(help="Calibrate on this many first trials; the rest are the test.")] = 100,
    out: Annotated[Path | None, typer.Option(help="The folder for the fine-tuned checkpoint.")] = None,
    labels: Annotated[
        str,
        typer.Option(
            metavar="auto|same|new|none", help="Whether the labels mean what the checkpoint's do, or are ignored."
        ),
    ] = "auto",
    epoch: Epoch = None,
    reading: Reading = None,
    overrides: Overrides = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    lm: LM = None,
    encoder: Encoder = None,
    share: Annotated[
        float | None, typer.Option(help="Without labels: learn from this first share of the signal; 2/3 by default.")
    ] = None,
) -> Output:
    """Fit a checkpoint to a new person, and score it beside zero-shot and from-scratch controls."""
    from brainzoo.decoder import Decoder, load_pretrained
    from brainzoo.evaluation.adaptation import adapt
    from brainzoo.evaluation.calibration import calibrate
    from brainzoo.hub.run_folder import open_run
    from brainzoo.training.transfer import NO_LABELS, config_for

    loaded = load_pretrained(checkpoint, lm=lm, encoder=encoder)
    is_forecaster = loaded.task == "forecast"
    subjects = None if subject is None else [subject]
    dataset = load(data, subjects, epoch, reading, loaded, whole=is_forecaster and labels == NO_LABELS)
    dataset = loaded.load_for_finetuning(dataset, labels)
    config = config_for(loaded.config, dataset, labels).for_finetuning(parse_overrides(overrides, seed))
    pretrained = Decoder(config, loaded.fitted)
    adapts = pretrained.task == "forecast"
    if share is not None and not adapts:
        raise BrainzooError("--share is for a forecaster without labels. Labelled trials are split by --trials.")
    settings = [config.plain(), loaded.fitted.seen.tolist(), share if adapts else trials, labels]
    with open_run(out, settings, dataset, overwrite) as run:
        if adapts:
            adaptation = adapt(pretrained, dataset, **given(share=share), journal=run.journal)
            decoder, described = adaptation.decoder, _describe_adaptation(adaptation)
        else:
            calibration = calibrate(pretrained, dataset, trials, labels=labels, journal=run.journal)
            decoder, described = calibration.decoder, describe_calibration(calibration)
        options = {
            "subject": subject,
            "trials": None if adapts else trials,
            "share": share,
            "epoch": epoch,
            "read": reading,
            "set": overrides,
            "seed": seed,
        }
        line = command_line("finetune", [checkpoint, data], **options, labels=None if labels == "auto" else labels)
        run.finish(decoder.fitted.made_by(line))

    where = f"Saved to {out}" if out else "Nothing was saved. To keep the fine-tuned decoder, add --out DIR."
    return Output({**dict(described.value), "out": out and str(out)}, [*described.shown, where])


def _describe_adaptation(outcome: "Adaptation") -> Output:
    from brainzoo.evaluation.calibration import CONDITIONS
    from brainzoo.metrics.forecast import forecast_table

    scores = outcome.scores
    value = {
        "n_train": outcome.decoder.fitted.history[-1].n_trials,
        "n_test": scores["finetuned"].n if scores else 0,
        "chance": None,
        "accuracy": dict.fromkeys(CONDITIONS),
        **{key: {name: scores[name][key] if scores else None for name in CONDITIONS} for key in ("mae", "baselines")},
    }
    shown = [table(*forecast_table({CONDITIONS[name]: each for name, each in scores.items()}))] if scores else []
    return Output(value, ["Went on forecasting, without labels.", *shown])


def describe_calibration(outcome: "Calibration") -> Output:
    from brainzoo.evaluation.calibration import CONDITIONS

    def each(field: str) -> dict[str, Any]:
        return {condition: scores and scores[field] for condition, scores in outcome.scores.items()}

    value = {
        "subject": outcome.subject,
        "n_train": outcome.n_train,
        "n_test": outcome.n_test,
        "measure": outcome.finetuned and outcome.finetuned.measure,
        "chance": outcome.finetuned.chance
        if outcome.finetuned
        else 0.5
        if outcome.by_sentence
        else 1 / len(outcome.decoder.labels),
        **{field: each(field) for field in ("accuracy", "interval", "permuted")},
    }
    heading = f"Subject {outcome.subject}: calibrated on {outcome.n_train} trials, tested on {outcome.n_test}."
    scores = scores_table({CONDITIONS[condition]: each for condition, each in outcome.scores.items()})
    return Output(value, [heading, scores] if outcome.n_test else [heading])
