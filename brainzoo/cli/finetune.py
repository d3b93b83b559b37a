from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brainzoo.cli.adding import add_trials
from brainzoo.cli.options import (
    LM,
    Data,
    Device,
    Encoder,
    Epoch,
    Overrides,
    Overwrite,
    Reading,
    Seed,
    Task,
    command_line,
    given,
    load,
    parse_overrides,
)
from brainzoo.cli.output import Output, command, scores_table, table
from brainzoo.cli.regression import describe_regressor
from brainzoo.common.errors import BrainzooError, collect_notices, notify

if TYPE_CHECKING:
    from brainzoo.experiments.new_person.adaptation import Adaptation
    from brainzoo.experiments.new_person.calibration import Calibration


@command
def finetune(
    checkpoint: Annotated[
        str, typer.Argument(help="auto, a shipped name, a folder, or a Hub id like lab/model@revision.")
    ],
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
    device: Device = None,
    add: Annotated[bool, typer.Option("--add", help="Add these trials to those of a person's decoder.")] = False,
    keep_trials: Annotated[bool, typer.Option(help="Save the calibration trials too, which --add needs.")] = True,
    task: Task = None,
) -> Output:
    """Fit a checkpoint to a new person, or let `auto` choose one, and score it beside controls and a usual method."""
    from brainzoo.decoder import Decoder, load_pretrained
    from brainzoo.experiments.new_person.adaptation import adapt
    from brainzoo.experiments.new_person.calibration import AUTO, calibrate, means_auto
    from brainzoo.experiments.new_person.choice import check_settings, require_one_person
    from brainzoo.hub.folder import TRIALS_FILE
    from brainzoo.hub.run_folder import REPORT_FILE, open_run
    from brainzoo.preprocess.cutting import reusing_cuts
    from brainzoo.training.tuning.labels import NO_LABELS, config_for, is_unlabelled

    subjects, changes = None if subject is None else [subject], parse_overrides(overrides, seed) | given(task=task)
    pretrained: Decoder | None = None
    if add and (means_auto(checkpoint) or changes or labels != "auto"):
        raise BrainzooError("--add takes a person's saved decoder, and keeps its settings and its labels.")
    if means_auto(checkpoint):
        if lm or encoder:
            raise BrainzooError("auto chooses among classifiers. --lm and --encoder go with a named checkpoint.")
        check_settings(labels, changes)
        dataset, identity = load(data, subjects, epoch, reading), [AUTO, changes]
    else:
        loaded = load_pretrained(checkpoint, lm=lm, encoder=encoder)
        dataset = load(data, subjects, epoch, reading, loaded, whole=loaded.task == "forecast" and labels == NO_LABELS)
        dataset = loaded.load_for_finetuning(dataset, labels)
        config = config_for(loaded.config, dataset, labels).for_finetuning(changes)
        pretrained, identity, changes = (
            Decoder(config, loaded.fitted),
            [config.plain(), loaded.fitted.seen.tolist()],
            {},
        )
    adapts, report = pretrained is not None and pretrained.task == "forecast", None
    settles = pretrained is not None and pretrained.fitted.knows_any_cap and is_unlabelled(dataset, labels)
    if share is not None and not adapts:
        raise BrainzooError("--share is for a forecaster without labels. Labelled trials are split by --trials.")
    with (
        open_run(out, [*identity, share if adapts else trials, labels, *["add"] * add], dataset, overwrite) as run,
        reusing_cuts(),
    ):
        if pretrained and add:
            decoder, described = add_trials(pretrained, dataset, trials, run.journal)
        elif pretrained and adapts:
            adaptation = adapt(pretrained, dataset, **given(share=share), journal=run.journal)
            decoder, described = adaptation.decoder, _describe_adaptation(adaptation)
        elif pretrained and settles:
            require_one_person(dataset)
            decoder = pretrained.finetune(dataset, labels=NO_LABELS)
            described = _describe_settling(decoder.fitted.history[-1].n_trials)
        else:
            with collect_notices() as notices:
                calibration = calibrate(
                    pretrained or AUTO, dataset, trials, labels=labels, journal=run.journal, **changes
                )
            decoder, described = calibration.decoder, describe_calibration(calibration)
            if out and not calibration.by_sentence:  # every process trains for it, though only one writes
                report = _report(calibration, notices)
        options = {
            "subject": subject,
            "trials": None if adapts or settles else trials,
            "share": share,
            "epoch": epoch,
            "read": reading,
            "set": overrides,
            "seed": seed,
            "task": task,
        }
        line = command_line("finetune", [checkpoint, data], **options, labels=None if labels == "auto" else labels)
        run.finish(decoder.fitted.made_by(line + " --add" * add), report, keep_trials)

    where = [f"Saved to {out}" if out else "Nothing was saved. To keep the fine-tuned decoder, add --out DIR."]
    page = str(out / REPORT_FILE) if out and report else None
    if out and keep_trials and decoder.fitted.kept:
        where.append(
            f"{TRIALS_FILE} there holds the person's trials, so that --add can add more. `push` leaves it out."
        )
    where += [f"The report is {page}"] if page else []
    return Output({**dict(described.value), "out": out and str(out), "report": page}, [*described.shown, *where])


def _report(calibration: "Calibration", notices: list[str]) -> bytes | None:
    from brainzoo.experiments.new_person.report import finetuning_page

    try:
        return finetuning_page(calibration, notices)
    except BrainzooError as error:
        notify(f"The decoder is saved without a report: {error}")
        return None


def _describe_settling(n_trials: int) -> Output:
    from brainzoo.experiments.new_person.calibration import CONDITIONS

    value: dict[str, Any] = {"n_train": n_trials, "n_test": 0, "chance": None, "flaws": []}
    value["accuracy"] = dict.fromkeys(CONDITIONS)
    return Output(value, [f"Settled on all {n_trials} trials, without labels. `evaluate` scores it on labelled ones."])


def _describe_adaptation(outcome: "Adaptation") -> Output:
    from brainzoo.experiments.new_person.calibration import CONDITIONS
    from brainzoo.metrics.forecast import forecast_table

    scores = outcome.scores
    value: dict[str, Any] = {
        "n_train": outcome.decoder.fitted.history[-1].n_trials,
        "n_test": scores["finetuned"].n if scores else 0,
        "chance": None,
        "flaws": [],
        "accuracy": dict.fromkeys(CONDITIONS),
        **{key: {name: scores[name][key] if scores else None for name in CONDITIONS} for key in ("mae", "baselines")},
    }
    shown = [table(*forecast_table({CONDITIONS[name]: each for name, each in scores.items()}))] if scores else []
    return Output(value, ["Went on forecasting, without labels.", *shown])


def describe_calibration(outcome: "Calibration") -> Output:
    from brainzoo.experiments.new_person.calibration import CONDITIONS

    if outcome.decoder.task == "regress":
        return describe_regressor(outcome)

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
        **{field: each(field) for field in ("accuracy", "interval", "permuted", "balanced_accuracy", "auc")},
        "balanced_chance": outcome.finetuned and outcome.finetuned.balanced_chance,
        "flaws": list(outcome.flaws),
        "baseline": outcome.baseline and {"model": outcome.baseline_model, **outcome.baseline.plain()},
    }
    shown: list[Any] = [f"{outcome.title}: calibrated on {outcome.n_train} trials, tested on {outcome.n_test}."]
    if choice := outcome.choice:
        value["choice"] = {
            "name": choice.name,
            "reason": choice.reason,
            "held_out": choice.held_out,
            "candidates": choice.table(),
        }
        rows = (
            [
                row["name"],
                row["left_out"] or ("n/a" if (held_out := row["balanced_accuracy"]) is None else f"{held_out:.3f}"),
            ]
            for row in choice.table()
        )
        shown = [
            f"Chose {choice.name}.",
            choice.reason,
            table(["candidate", "balanced accuracy in folds"], rows),
            *([f"The folds hold out {choice.held_out}."] if choice.held_out and choice.chosen.split != "none" else []),
            *shown,
        ]
    if outcome.n_test:
        named = {CONDITIONS[condition]: each for condition, each in outcome.scores.items()}
        shown.append(scores_table(named | ({"usual method": outcome.baseline} if outcome.baseline else {})))
    if outcome.baseline:
        shown.append(f"The usual method is {outcome.baseline_model}, which did best on the calibration trials.")
    return Output(value, shown)
