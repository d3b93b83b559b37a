from pathlib import Path
from typing import Annotated, Any

import typer

from brainzoo.cli.options import (
    LM,
    Adapt,
    Beams,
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
    load,
    load_for,
)
from brainzoo.cli.output import Output, command, loading_libraries, table
from brainzoo.cli.regression import describe_values
from brainzoo.cli.sliding import predict_sliding
from brainzoo.common.errors import BrainzooError
from brainzoo.common.files import read_text

_MAX_SENTENCE_BYTES = 10_000_000
_MOST_DETAILS = 3  # other columns of the events, in the table for people; the JSON has all


@command
def predict(
    checkpoint: Checkpoint,
    data: Data,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    sentences: Annotated[
        Path | None, typer.Option(help="A text file of sentences, one a line, to choose among.")
    ] = None,
    encoder: Encoder = None,
    lm: LM = None,
    beams: Beams = None,
    max_tokens: MaxTokens = None,
    with_context: Annotated[
        bool, typer.Option("--context/--no-context", help="Give a text decoder the data's column 'context'.")
    ] = True,
    device: Device = None,
    candidates: Annotated[int | None, typer.Option(help="Show up to this many texts a trial, with scores.")] = None,
    per: Annotated[
        str,
        typer.Option(
            metavar="trial|recording|person|group|COLUMN", help="What gets one answer, from all of its trials."
        ),
    ] = "trial",
    choose: Choose = None,
    symbols: Symbols = None,
    target: Target = None,
    sure: Sure = None,
    step: Step = None,
    threshold: Threshold = None,
    annotations: Annotated[Path | None, typer.Option(help="With --step: write the labels to a .tsv or .txt.")] = None,
    plot: Annotated[Path | None, typer.Option(help="With --step: draw the probabilities, to this file.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files if they are there.")] = False,
    adapt: Adapt = False,
    look_back: LookBack = False,
) -> Output:
    """Label each trial or write its text, in the order of the input; or forecast beyond each recording."""
    with loading_libraries():
        from brainzoo.decoder import load_pretrained
        from brainzoo.inference.tasks import OWN_KEYS

        decoder = load_pretrained(checkpoint, lm=lm)
    repeats = given(choose=choose, symbols=symbols, target=target, sure=sure)
    adapts = adapting(adapt, look_back)
    if step is not None:
        if per != "trial" or repeats or sentences or epoch:
            raise BrainzooError(
                "--step labels the checkpoint's own windows, so --per, --epoch and the like do not apply."
            )
        whole = load(data, subjects, None, reading, decoder, whole=True)
        return predict_sliding(
            decoder, whole, step, given(threshold=threshold, adapt=adapts), annotations, plot, overwrite
        )
    if annotations or plot or threshold is not None:
        raise BrainzooError("--annotations, --plot and --threshold go with --step.")
    dataset = load_for(decoder, data, subjects, epoch, reading)
    if sentences and (per != "trial" or repeats or adapts):
        raise BrainzooError("--sentences chooses a sentence for each trial, so it does not go with --per or --adapt.")
    if sentences:
        listed = [line.strip() for line in read_text(sentences, _MAX_SENTENCE_BYTES).splitlines() if line.strip()]
        best = [
            {"text": listed[row.argmax()], "similarity": float(row.max())}
            for row in decoder.rank(dataset, listed, encoder=encoder)
        ]
        return Output(
            best, [table(["text", "similarity"], ([each["text"], f"{each['similarity']:.3f}"] for each in best))]
        )

    generation = given(beams=beams, max_tokens=max_tokens, candidates=candidates)
    predictions = decoder.predict_table(dataset, context=with_context, per=per, adapt=adapts, **generation, **repeats)
    if decoder.task == "regress":
        return describe_values(predictions, decoder.labels)
    if per != "trial" or repeats:
        names = ["subject", *["run"] * (per != "person"), *["group"] * ("group" in predictions[0]), "n_trials", "label"]
        pooled = ([*(each[key] for key in names), f"{each['probability']:.3f}"] for each in predictions)
        return Output(predictions, [table([*(each.removeprefix("n_") for each in names), "probability"], pooled)])
    if decoder.task == "forecast":
        values = (
            [each["run"], f"{each['time']:.2f}", name, f"{value:.4g}"]
            for each in predictions
            for name, value in each["forecast"].items()
        )
        return Output(predictions, [table(["run", "time", "channel", "forecast"], values)])
    columns = ["context", "text"] if decoder.task == "text" else ["label", "probability"]
    columns += ["confidence"] * ("confidence" in predictions[0])
    columns += [key for key in predictions[0] if key not in OWN_KEYS][:_MOST_DETAILS]
    shown = (
        [each | {"text": _with_scores(each["candidates"])} for each in predictions]
        if (candidates or 1) > 1
        else predictions
    )
    rows = (
        [
            number,
            each["run"],
            "" if each["onset"] is None else f"{each['onset']:.2f}",
            *(f"{each[key]:.3f}" if isinstance(each[key], float) else each[key] for key in columns),
        ]
        for number, each in enumerate(shown, start=1)
    )
    return Output(predictions, [table(["trial", "run", "onset", *columns], rows)])


def _with_scores(candidates: list[dict[str, Any]]) -> str:
    return "\n".join(f"{each['text']} ({each['score']:+.1f})" for each in candidates)
