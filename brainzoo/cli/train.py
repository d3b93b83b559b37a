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
    Reading,
    Seed,
    Subjects,
    command_line,
    parse_overrides,
    reading_options,
)
from brainzoo.cli.output import Output, command, scores_table
from brainzoo.common.errors import BrainzooError, listing, notify


@command
def train(
    out: Annotated[Path, typer.Option(help="The folder for the checkpoint. A killed run resumes from it.")],
    config: Annotated[str | None, typer.Argument(help="A YAML file, or the name of a shipped config.")] = None,
    model: Annotated[str | None, typer.Option(help="An architecture; see `brainzoo list`.")] = None,
    data: Annotated[str | None, typer.Option(help=DATA_HELP)] = None,
    recipe: Annotated[
        str | None, typer.Option(help="A named recipe, like raw, od, full or eeg. By default it suits the data.")
    ] = None,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    overrides: Overrides = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
) -> Output:
    """Train a decoder from scratch."""
    from brainzoo.decoder import Decoder
    from brainzoo.evaluation.calibration import calibrate
    from brainzoo.hub.run_folder import open_run
    from brainzoo.training.job import Job

    flags = {key: value for key, value in {"model": model, "recipe": recipe}.items() if value}
    flags |= {f"data.{key}": value for key, value in reading_options(data, subjects, epoch, reading).items()}
    job = Job.read(config, flags | parse_overrides(overrides, seed))
    dataset = job.load_data()
    training_rows = job.training_rows(dataset)
    if job.holdout:
        dataset.subject(job.holdout.subject).calibration_split(job.holdout.trials)  # fail now, not after training

    held_out = None
    with open_run(out, job.model_dump(mode="json", exclude={"data"}), dataset, overwrite) as run:
        decoder = Decoder(job.run_config()).fit(training_rows, journal=run.journal)
        if job.holdout:
            try:
                held_out = calibrate(decoder, dataset.subject(job.holdout.subject), job.holdout.trials)
            except BrainzooError as error:
                notify(f"The checkpoint is saved without scores, since the held-out subject gave none: {error}")
        line = command_line(
            "train",
            [config],
            model=model,
            data=data,
            subject=subjects,
            epoch=epoch,
            read=reading,
            recipe=recipe,
            set=overrides,
            seed=seed,
        )
        run.finish(replace(decoder.fitted.made_by(line), results=held_out.as_results() if held_out else ()))

    exposure = decoder.fitted.history[-1]
    value: dict[str, Any] = {"out": str(out), "model": job.model["name"], "n_processes": run.n_processes}
    value |= exposure.model_dump(mode="json", include={"n_trials", "subjects", "validation", "search"})
    value["recipe"] = [step["name"] for step in decoder.config.recipe]
    shown: list[Any] = [
        f"Trained {job.model['name']} on {exposure.n_trials} trials.",
        f"Recipe: {listing(value['recipe'])}.",
    ]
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
