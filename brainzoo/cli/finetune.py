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
    load,
    parse_overrides,
)
from brainzoo.cli.output import Output, command, scores_table

if TYPE_CHECKING:
    from brainzoo.evaluation.calibration import Calibration


@command
def finetune(
    checkpoint: Checkpoint,
    data: Data,
    subject: Annotated[str | None, typer.Option(help="The new person, where the data has several.")] = None,
    trials: Annotated[int, typer.Option(help="Calibrate on this many first trials; the rest are the test.")] = 100,
    out: Annotated[Path | None, typer.Option(help="The folder for the fine-tuned checkpoint.")] = None,
    labels: Annotated[
        str, typer.Option(metavar="auto|same|new", help="Whether the labels mean what the checkpoint's do.")
    ] = "auto",
    epoch: Epoch = None,
    reading: Reading = None,
    overrides: Overrides = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    lm: LM = None,
    encoder: Encoder = None,
) -> Output:
    """Fit a checkpoint to a new person, and score it beside zero-shot and from-scratch controls."""
    from brainzoo.decoder import Decoder, load_pretrained
    from brainzoo.evaluation.calibration import calibrate
    from brainzoo.hub.run_folder import open_run

    loaded = load_pretrained(checkpoint, lm=lm, encoder=encoder)
    pretrained = Decoder(loaded.config.for_finetuning(parse_overrides(overrides, seed)), loaded.fitted)
    dataset = load(data, None if subject is None else [subject], epoch, reading, loaded)
    settings = [pretrained.config.plain(), loaded.fitted.seen.tolist(), trials, labels]
    with open_run(out, settings, dataset, overwrite) as run:
        outcome = calibrate(pretrained, dataset, trials, labels=labels, journal=run.journal)
        options = {
            "subject": subject,
            "trials": trials,
            "epoch": epoch,
            "read": reading,
            "set": overrides,
            "seed": seed,
        }
        line = command_line("finetune", [checkpoint, data], **options, labels=None if labels == "auto" else labels)
        run.finish(outcome.decoder.fitted.made_by(line))

    described = describe_calibration(outcome)
    where = f"Saved to {out}" if out else "Nothing was saved. To keep the fine-tuned decoder, add --out DIR."
    return Output({**dict(described.value), "out": out and str(out)}, [*described.shown, where])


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
