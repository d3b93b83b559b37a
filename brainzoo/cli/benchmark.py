from pathlib import Path
from typing import Annotated, Any

import typer

from brainzoo.cli.options import (
    DATA_HELP,
    Device,
    Epoch,
    LookBack,
    Overrides,
    Reading,
    Subjects,
    Task,
    adapting,
    given,
    parse_overrides,
    reading_options,
)
from brainzoo.cli.output import Output, command, footnotes, marked, table

_UNEQUAL = 1.2  # the commonest class, against an equal share


@command
def benchmark(
    out: Annotated[Path, typer.Option(help="The folder for the results. A killed run resumes from it.")],
    config: Annotated[str | None, typer.Argument(help="A YAML file, or the name of a shipped benchmark.")] = None,
    data: Annotated[str | None, typer.Option(help=DATA_HELP)] = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="Architectures, or training configs.")] = None,
    protocol: Annotated[
        str | None,
        typer.Option(
            help="within_subject, cross_session, cross_subject or new_subject. By default it suits the labels."
        ),
    ] = None,
    recipes: Annotated[str | None, typer.Option(metavar="A,B", help="Named recipes to compare.")] = None,
    seeds: Annotated[str | None, typer.Option(metavar="0,1", help="Seeds for the folds and the models.")] = None,
    folds: Annotated[int | None, typer.Option(help="At most this many folds; 5 by default.")] = None,
    trials: Annotated[str | None, typer.Option(metavar="25,100", help="Calibration sizes for new_subject.")] = None,
    shuffled: Annotated[bool, typer.Option("--shuffled", help="Ignore groups. This leaks, and is labelled.")] = False,
    control: Annotated[
        bool | None,
        typer.Option(help="Also score the signal before the events. By default, only where the design has a flaw."),
    ] = None,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    overrides: Overrides = None,
    lm: Annotated[str | None, typer.Option("--lm", help="The language model of those that have one.")] = None,
    encoder: Annotated[str | None, typer.Option(help="The sentence encoder of those that have one.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Local processes; one per core by default.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address, to run cells there.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another benchmark's results.")] = False,
    device: Device = None,
    tsne: Annotated[bool | None, typer.Option(help="Draw the report's t-SNE map of the trials.")] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="sound|random", help="Hold out runs or stretches of time, or deal groups at random."),
    ] = None,
    forwards: Annotated[bool, typer.Option("--forwards", help="Across sessions, train on earlier ones only.")] = False,
    adapt: Annotated[
        bool, typer.Option("--adapt", help="Also score each model after settling without labels.")
    ] = False,
    look_back: LookBack = False,
    task: Task = None,
) -> Output:
    """Compare models under one protocol, and write a table and a report."""
    from brainzoo.experiments.benchmark.plan import read_plan
    from brainzoo.experiments.benchmark.run import run_benchmark
    from brainzoo.sources.load import load_source

    lists = {"models": models, "recipes": recipes, "seeds": seeds, "trials": trials}
    flags: dict[str, Any] = {
        key: [each.strip() for each in value.split(",") if each.strip()] for key, value in lists.items() if value
    }
    flags |= given(protocol=protocol, folds=folds, lm=lm, encoder=encoder, control=control, tsne=tsne, split=split)
    flags |= given(task=task)
    switches = {"shuffled": shuffled, "forwards": forwards, "adapt": adapting(adapt, look_back)}
    flags |= {key: value for key, value in switches.items() if value}
    plan, sources = read_plan(
        config, flags | parse_overrides(overrides), reading_options(data, subjects, epoch, reading)
    )
    plan.entries()  # a misspelt model should not wait for the data to load
    datasets = {label: load_source(options) for label, options in sources.items()}
    outcome = run_benchmark(plan, datasets, out, jobs, scheduler, overwrite)

    shown: list[Any] = []
    for label, dataset in datasets.items():
        rows = sorted(
            (row for row in outcome["results"] if row["dataset"] == label), key=lambda row: -(row["accuracy"] or 0)
        )
        marks = (
            ", forwards in time" * plan.forwards
            + ", simulated" * dataset.origin.simulated
            + ", SHUFFLED SPLIT" * plan.shuffled
        )
        columns = ["model", "recipe", rows[0].get("measure", "accuracy"), "95% interval", "chance", "permuted", "p"]
        is_unequal = any(map(_has_unequal_classes, rows))
        columns += ["balanced", "AUC"] * is_unequal
        columns += ["R\N{SUPERSCRIPT TWO}", "mean error"] * ("r2" in rows[0])
        columns += ["before the event"] * ("control" in rows[0])
        shown += [f"{label}: {outcome['protocol']}{marks}", table(columns, (_cells(row, is_unequal) for row in rows))]
        if held_out := rows[0]["held_out"]:
            shown.append(f"The folds hold out {held_out}.")
        if "r2" in rows[0]:
            shown.append(
                "Always the mean: error {mean_mae:.4g}, and R\N{SUPERSCRIPT TWO} {mean_r2:.3f}.".format(**rows[0])
            )
        if per_person := rows[0].get("per_person"):
            shown.append(f"Those scores are for single trials. With one answer for each of {per_person['n']} people:")
            shown.append(table(["model", *columns[2:7], "AUC"], map(_cells_for_people, rows)))
        if is_unequal:
            shown.append("The classes are unequal, so read the balanced accuracy and the AUC.")
        if control_row := rows[0].get("control"):
            shown.append("Before the event: the same model on {start:g} to {stop:g} s.".format(**control_row))
        shown += footnotes(flaw for row in rows for flaw in row["flaws"])
    value = {key: outcome[key] for key in ("protocol", "split", "shuffled", "flaws", "results", "comparisons", "cells")}
    return Output(value | {"out": str(out)}, [*shown, f"The report is {out / 'report.html'}"])


def _has_unequal_classes(row: dict[str, Any]) -> bool:
    return bool(row.get("per_class")) and row["chance"] * len(row["per_class"]) >= _UNEQUAL


def _cells(row: dict[str, Any], by_class: bool) -> list[str]:
    if row["accuracy"] is None:
        return [row["model"], row["recipe"], "failed"]
    interval, p_value = "{:.3f} to {:.3f}".format(*row["interval"]), f"{row['p_value']:.3f}"
    if not row["has_sound_split"]:
        interval = p_value = "n/a"
    return [
        row["model"],
        row["recipe"],
        marked(row["accuracy"], row["flaws"]),
        interval,
        f"{row['chance']:.3f}",
        f"{row['permuted']:.3f}",
        p_value,
        *("n/a" if row[key] is None else f"{row[key]:.3f}" for key in ("balanced_accuracy", "auc") if by_class),
        *([f"{row['r2']:.3f}", f"{row['mae']:.4g}"] if "r2" in row else []),
        *("n/a" if each["accuracy"] is None else f"{each['accuracy']:.3f}" for each in [row.get("control")] if each),
    ]


def _cells_for_people(row: dict[str, Any]) -> list[str]:
    cells = _cells(row | row.get("per_person", {}) | {"control": None}, by_class=True)
    return [cells[0], *cells[2:7], *cells[8:]]
