from pathlib import Path
from typing import Annotated

import typer

from brainzoo.cli.options import Checkpoint, Data, Encoder, Epoch, Reading, Subjects, load
from brainzoo.cli.output import Output, command, table
from brainzoo.common.files import read_text

_MAX_SENTENCE_BYTES = 10_000_000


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
) -> Output:
    """Label each trial, in the order of the input."""
    from brainzoo.decoder import load_pretrained

    decoder = load_pretrained(checkpoint)
    dataset = load(data, subjects, epoch, reading, decoder)
    if sentences:
        candidates = [line.strip() for line in read_text(sentences, _MAX_SENTENCE_BYTES).splitlines() if line.strip()]
        best = [
            {"text": candidates[row.argmax()], "similarity": float(row.max())}
            for row in decoder.rank(dataset, candidates, encoder=encoder)
        ]
        return Output(
            best, [table(["text", "similarity"], ([each["text"], f"{each['similarity']:.3f}"] for each in best))]
        )

    predictions = decoder.predict_table(dataset)
    rows = (
        [
            number,
            each["run"],
            "" if each["onset"] is None else f"{each['onset']:.2f}",
            each["label"],
            f"{each['probability']:.3f}",
        ]
        for number, each in enumerate(predictions, start=1)
    )
    return Output(predictions, [table(["trial", "run", "onset", "label", "probability"], rows)])
