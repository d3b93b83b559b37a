from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from brainzoo.cli.finetune import describe_calibration
from brainzoo.cli.options import (
    DATA_HELP,
    Epoch,
    Overrides,
    Overwrite,
    Seed,
    Subjects,
    command_line,
    load,
    parse_overrides,
)
from brainzoo.cli.output import Output, command, scores_table
from brainzoo.common.errors import BrainzooError


@command
def train(
    out: Annotated[Path, typer.Option(help="The folder for the checkpoint. A killed run resumes from it.")],
    config: Annotated[str | None, typer.Argument(help="A YAML file, or the name of a shipped config.")] = None,
    model: Annotated[str | None, typer.Option(help="An architecture; see `brainzoo list`.")] = None,
    data: Annotated[str | None, typer.Option(help=DATA_HELP)] = None,
    subjects: Subjects = None,
    epoch: Epoch = None,
    overrides: Overrides = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
) -> Output:
    """Train a decoder from scratch."""
    from brainzoo.decoder import Decoder
    from brainzoo.evaluation.calibration import calibrate
    from brainzoo.hub.run_folder import open_run
    from brainzoo.training.job import Job

    flags = {"model": model, "data.source": data, "data.subjects": subjects, "data.epoch": epoch}
    job = Job.read(config, {key: value for key, value in flags.items() if value} | parse_overrides(overrides, seed))
    if job.data.source is None:
        raise BrainzooError("No data is named. Give --data, or a config with a 'data' key.")
    dataset = load(job.data.source, None, job.data.epoch)
    training_rows = job.training_rows(dataset)
    if job.holdout:
        dataset.subject(job.holdout.subject).calibration_split(job.holdout.trials)  # fail now, not after training

    held_out = None
    with open_run(out, job.model_dump(mode="json", exclude={"data"}), dataset, overwrite) as run:
        decoder = Decoder(job.run_config()).fit(training_rows, journal=run.journal)
        if job.holdout:
            held_out = calibrate(decoder, dataset.subject(job.holdout.subject), job.holdout.trials)
        line = command_line(
            "train", [config], model=model, data=data, subject=subjects, epoch=epoch, set=overrides, seed=seed
        )
        run.finish(replace(decoder.fitted.made_by(line), results=held_out.as_results() if held_out else ()))

    exposure = decoder.fitted.history[-1]
    value: dict[str, Any] = {"out": str(out), "model": job.model["name"], "n_processes": run.n_processes}
    value |= exposure.model_dump(mode="json", include={"n_trials", "subjects", "validation", "search"})
    shown: list[Any] = [f"Trained {job.model['name']} on {exposure.n_trials} trials."]
    if exposure.search:
        best = min(exposure.search, key=lambda point: point.validation_loss)
        shown.append("The search chose " + ", ".join(f"{key}={each}" for key, each in best.values.items()) + ".")
    if exposure.validation:
        shown.append(f"{exposure.validation.n} of them chose the epoch and settings, so this is no test score:")
        shown.append(scores_table({"validation": exposure.validation}))
    if held_out:
        described = describe_calibration(held_out)
        value["holdout"], shown = described.value, [*shown, *described.shown]
    return Output(value, [*shown, f"Saved to {out}"])
