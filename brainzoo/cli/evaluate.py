from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brainzoo.cli.options import (
    LM,
    Adapt,
    Beams,
    BertScore,
    Checkpoint,
    Choose,
    Data,
    Device,
    Encoder,
    Epoch,
    LookBack,
    MaxTokens,
    Reading,
    Step,
    Subjects,
    Sure,
    Symbols,
    Target,
    Threshold,
    adapting,
    given,
    load_for,
)
from brainzoo.cli.output import Output, command, footnotes, marked, scores_table, table
from brainzoo.cli.sliding import describe_detections
from brainzoo.common.errors import BrainzooError

if TYPE_CHECKING:
    from brainzoo.inference.repeat_scores import RepeatScores
    from brainzoo.metrics.ranking import RankScores
    from brainzoo.metrics.text import TextScores


@command
def evaluate(
    checkpoint: Checkpoint,
    data: Data,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    encoder: Encoder = None,
    unseen: Annotated[bool, typer.Option("--unseen", help="Score only groups that it was not trained on.")] = False,
    lm: LM = None,
    beams: Beams = None,
    max_tokens: MaxTokens = None,
    bertscore: BertScore = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw a forecaster's output against the truth, to this file.")
    ] = None,
    device: Device = None,
    per: Annotated[
        str | None, typer.Option(metavar="group|COLUMN", help="Score one answer for each, against its repeats.")
    ] = None,
    choose: Choose = None,
    symbols: Symbols = None,
    target: Target = None,
    sure: Sure = None,
    step: Step = None,
    threshold: Threshold = None,
    adapt: Adapt = False,
    look_back: LookBack = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Draw the true and the written sentences, to this page.")
    ] = None,
) -> Output:
    """Score a checkpoint beside chance and its controls."""
    from brainzoo.decoder import load_pretrained

    repeats = given(per=per, choose=choose, symbols=symbols, target=target, sure=sure)
    if step is not None and (repeats or plot or unseen or epoch):
        raise BrainzooError("--step scores whole runs in the checkpoint's own window. Its one option is --threshold.")
    if threshold is not None and step is None:
        raise BrainzooError("--threshold goes with --step.")
    decoder, adapts = load_pretrained(checkpoint, lm=lm), adapting(adapt, look_back)
    if report:
        _check_report(report, decoder.fitted.task)
    dataset = load_for(decoder, data, subjects, epoch, reading)
    dataset = decoder.unseen(dataset) if unseen else dataset
    if step is not None:
        return describe_detections(decoder.evaluate_sliding(dataset, step, **given(threshold=threshold), adapt=adapts))
    if repeats:
        return _describe_repeats(decoder.evaluate_repeats(dataset, adapt=adapts, **repeats))
    if plot:
        from brainzoo.analysis.forecast_plot import plot_forecast

        plot_forecast(decoder.forecast(dataset[:1])[0], plot, dataset.origin.simulated)
    options = given(encoder=encoder, bertscore=bertscore, beams=beams, max_tokens=max_tokens)
    output = describe_scores(scores := decoder.evaluate(dataset, adapt=adapts, **options))
    if not report:
        return output
    from brainzoo.reports.text_page import write_text_page

    write_text_page(scores, report, dataset.origin.simulated)
    return Output(output.value, [*output.shown, f"The report is {report}"])


def _check_report(path: Path, task: str) -> None:
    """Before the scoring, which takes minutes."""
    if task != "text":
        raise BrainzooError("--report shows written sentences, and this decoder writes none.")
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise BrainzooError(f"--report takes a file whose name ends in .html, which {path} is not.")
    path.parent.mkdir(parents=True, exist_ok=True)


def describe_scores(scores: Any) -> Output:
    from brainzoo.metrics.forecast import ForecastScores, forecast_table
    from brainzoo.metrics.ranking import RankScores
    from brainzoo.metrics.text import TextScores

    if isinstance(scores, ForecastScores):
        return Output({"flaws": [], **scores.plain()}, [table(*forecast_table({"": scores})), scores.verdict()])
    shown, value = scores_table({f"{scores.n} trials": scores}), {"flaws": [], **scores.plain()}
    if isinstance(scores, TextScores):
        return Output(value, _with_conditions(shown, scores))
    return Output(value, _with_controls(shown, scores) if isinstance(scores, RankScores) else [shown])


def _describe_repeats(scores: "RepeatScores") -> Output:
    points = {f"{each.repeats:g}": each for each in scores.curve}
    points |= {f"{scores.when_sure.repeats:.1f}, until sure": scores.when_sure} if scores.when_sure else {}
    rows = (
        [
            name,
            marked(each.accuracy, scores.flaws),
            "{:.3f} to {:.3f}".format(*each.interval),
            *(f"{value:.3f}" for value in (scores.chance, each.permuted)),
            *(f"{value:.1f}" for value in (each.seconds, each.bits_per_minute)),
        ]
        for name, each in points.items()
    )
    columns = ["repeats", "accuracy", "95% interval", "chance", "shuffled", "seconds", "bits a minute"]
    return Output(
        scores.model_dump(mode="json"), [f"{scores.n} answers:", table(columns, rows), *footnotes(scores.flaws)]
    )


def _with_controls(shown: Any, scores: "RankScores") -> list[Any]:
    return [
        f"The share of the {scores.n_sentences - 1} other sentences that rank below a trial's own:",
        shown,
        f"Only the gain over permuted recordings is decoding (p: {_number(scores.p_value)}). "
        f"Among equal lengths: {_number(scores.same_length)}.",
    ]


def _with_conditions(shown: Any, scores: "TextScores") -> list[Any]:
    from brainzoo.metrics.text import COMPARISONS

    columns, rows = scores.as_table()
    return [
        f"How often a text is likelier with its own recording than with a rival's (p: {_number(scores.p_value)}):",
        shown,
        "Free generation. Only the gain over permuted brain is decoding:",
        table(columns, rows[: -len(COMPARISONS)]),
        *(
            f"{title}: {', '.join(map(' '.join, zip(columns[1:], p_values, strict=True)))}"
            for title, *p_values in rows[-len(COMPARISONS) :]
        ),
    ]


def _number(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3g}"
