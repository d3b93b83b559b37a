from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brainzoo.cli.evaluate import describe_scores
from brainzoo.cli.finetune import describe_calibration
from brainzoo.cli.options import (
    DATA_HELP,
    BertScore,
    Device,
    Epoch,
    Overrides,
    Overwrite,
    Reading,
    Seed,
    Subjects,
    Task,
    command_line,
    parse_overrides,
    reading_options,
)
from brainzoo.cli.output import Output, command, scores_table
from brainzoo.common.errors import listing

if TYPE_CHECKING:
    from brainzoo.data.dataset import Dataset
    from brainzoo.training.fitted import Fitted
    from brainzoo.training.job import Job


@command
def train(
    out: Annotated[Path, typer.Option(help="The folder for the checkpoint. A killed run resumes from it.")],
    config: Annotated[str | None, typer.Argument(help="A YAML file, or the name of a shipped config.")] = None,
    model: Annotated[str | None, typer.Option(help="An architecture; see `brainzoo list`.")] = None,
    data: Annotated[str | None, typer.Option(help=DATA_HELP)] = None,
    recipe: Annotated[
        str | None, typer.Option(help="A named recipe, like raw, od, full, eeg or live. By default it suits the data.")
    ] = None,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    overrides: Overrides = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    lm: Annotated[
        str | None, typer.Option("--lm", help="The language model: a Hub id, a folder or a GGUF file.")
    ] = None,
    bertscore: BertScore = None,
    device: Device = None,
    keep_trials: Annotated[bool, typer.Option(help="Save one person's trials too, for `finetune --add`.")] = False,
    task: Task = None,
) -> Output:
    """Train a decoder from scratch."""
    from brainzoo.data.folds import DESCRIPTIONS
    from brainzoo.decoder import Decoder, load_pretrained
    from brainzoo.experiments.holdout import check_holdout, score_holdout, without_sentences
    from brainzoo.experiments.new_person.calibration import Calibration
    from brainzoo.hub.run_folder import open_run
    from brainzoo.inference.design_checks import fit_checked
    from brainzoo.training.job import Job
    from brainzoo.training.pretraining.on_episodes import pretrain_encoder, without_people

    flags = {key: value for key, value in {"model": model, "recipe": recipe, "task": task}.items() if value}
    flags |= {f"data.{key}": value for key, value in reading_options(data, subjects, epoch, reading).items()}
    # A checkpoint names its language model, and is also used from other folders.
    named = {"lm": str(Path(lm).absolute()) if Path(lm).exists() else lm} if lm else {}
    job = Job.read(config, flags | parse_overrides(overrides, seed) | named)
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
        lm=lm,
        bertscore=bertscore,
        task=task,
    )
    if job.makes_encoder:
        return _pretrain(job, out, overwrite, line)
    dataset, others = job.load_data(), job.load_pretraining_data()
    start = load_pretrained(job.start_from).fitted if job.start_from else None
    training_rows, test_rows = job.split(dataset)
    check_holdout(job, dataset, test_rows)
    held_out: Output | None = None
    results: tuple[Any, ...] = ()
    with open_run(out, job.model_dump(mode="json", exclude={"data"}), dataset, overwrite) as run:
        if job.pretraining:
            others = without_people(others, test_rows)
            start = pretrain_encoder(job.run_config(), job.pretraining, others, run.journal)
        trained = fit_checked(start, job.run_config(), training_rows, run.journal)
        decoder = Decoder(trained.config, trained)
        for_folds = partial(_start_without, job, others, start) if job.pretraining and start else start
        scored = score_holdout(job, decoder, dataset, test_rows, run.journal, bertscore, for_folds)
        if isinstance(scored, Calibration):
            held_out, results = describe_calibration(scored), scored.as_results()
        elif scored:
            in_folds = job.holdout and job.holdout.folds
            held_out = _describe_folds(scored) if in_folds else describe_scores(*scored.scores.values())
            results = (scored,)
        fitted = replace(decoder.fitted.made_by(line), results=results)
        run.finish(fitted if job.quote_texts else without_sentences(fitted, training_rows), None, keep_trials)

    exposure = decoder.fitted.history[-1]
    value: dict[str, Any] = {"out": str(out), "model": job.model["name"], "n_processes": run.n_processes}
    value |= exposure.model_dump(mode="json", include={"n_trials", "subjects", "validation", "search"})
    value["task"] = decoder.task
    value["held_out"] = DESCRIPTIONS.get(exposure.split or "")
    value["recipe"] = [step["name"] for step in decoder.config.recipe]
    of_scores = (flaw for result in results for each in result.scores.values() for flaw in getattr(each, "flaws", ()))
    value["flaws"] = list(dict.fromkeys([*exposure.flaws, *of_scores]))
    shown: list[Any] = [
        f"Trained {job.model['name']} on {exposure.n_trials} {'recordings' if exposure.unlabelled else 'trials'}.",
        f"Recipe: {listing(value['recipe'])}.",
    ]
    if exposure.search:
        best = min(exposure.search, key=lambda point: point.validation_loss)
        shown.append("The search chose " + ", ".join(f"{key}={each}" for key, each in best.values.items()) + ".")
    if exposure.validation:
        held = f"{exposure.validation.n} of them, held out as {value['held_out'] or 'whole groups'},"
        shown.append(f"{held} chose the epoch and settings, so this is no test score:")
        shown.append(scores_table({"validation": exposure.validation}))
    else:
        shown += [f"Flawed. {flaw}" for flaw in exposure.flaws]
    if held_out:
        value["holdout"], shown = held_out.value, [*shown, *held_out.shown]
    return Output(value, [*shown, f"Saved to {out}"])


def _start_without(job: "Job", datasets: list["Dataset"], encoder: "Fitted", held_out: "Dataset") -> "Fitted":
    """`encoder`, or the same pretraining again where it has learnt from these people."""
    from brainzoo.training.journal import Journal
    from brainzoo.training.pretraining.on_episodes import pretrain_encoder, without_people

    assert job.pretraining is not None
    kept = without_people(datasets, held_out)
    if sum(map(len, kept)) == sum(map(len, datasets)):
        return encoder
    return pretrain_encoder(job.run_config(), job.pretraining, kept, Journal())


def _pretrain(job: "Job", out: Path, overwrite: bool, line: str) -> Output:
    from brainzoo.decoder import load_pretrained
    from brainzoo.experiments.untouched_scores import probe_untouched, score_untouched
    from brainzoo.hub.run_folder import open_run
    from brainzoo.training.pretraining.on_episodes import pretrain_encoder
    from brainzoo.training.pretraining.on_one_task import pretrain_task

    plan = job.pretraining
    assert plan is not None
    start = load_pretrained(job.start_from).fitted if job.start_from else None
    datasets = job.load_pretraining_data()
    with open_run(out, [job.model_dump(mode="json"), [each.identity() for each in datasets]], None, overwrite) as run:
        if plan.classes:
            made = pretrain_task(job.run_config(), plan, datasets)
            made = replace(made, results=score_untouched(made, plan, datasets))
        else:
            made = pretrain_encoder(job.run_config(), plan, datasets, run.journal, start)
        if job.learns_from_windows and run.journal.writes:
            made = replace(made, results=probe_untouched(made, plan))
        run.finish(made.made_by(line))
    value: dict[str, Any] = {"out": str(out), "model": job.model["name"], "n_processes": run.n_processes}
    value |= {"n_trials": sum(each.n_trials for each in made.history if each.subjects), "subjects": made.trained_on}
    value |= {"validation": None, "search": [], "flaws": [], "recipe": [step["name"] for step in made.config.recipe]}
    done = (
        f"a decoder of {listing(plan.classes)} for any cap"
        if plan.classes
        else f"an encoder on {plan.episodes * (plan.epochs if job.learns_from_windows else 1)} episodes"
    )
    scores = [part for each in made.results for part in (each.split, scores_table(_by_row(each)))]
    return Output(value, [f"Pretrained {done}.", *scores, f"Saved to {out}"])


def _by_row(result: Any) -> dict[str, Any]:
    is_alone = len(result.scores) == 1
    return {f"{each.n} trials" if is_alone else name: each for name, each in result.scores.items()}


def _describe_folds(result: Any) -> Output:
    described = {name: describe_scores(scores) for name, scores in result.scores.items()}
    own, *baseline = (dict(each.value) for each in described.values())
    shown = [part for name, each in described.items() for part in (name, *each.shown)]
    return Output(own | {"baseline": next(iter(baseline), None)}, [result.split, *shown])
