from brainzoo.cli.options import Checkpoint, Data, Epoch, Subjects, load
from brainzoo.cli.output import Output, command, table


@command
def predict(checkpoint: Checkpoint, data: Data, subjects: Subjects = None, epoch: Epoch = None) -> Output:
    """Label each trial, in the order of the input."""
    from brainzoo.decoder import load_pretrained

    decoder = load_pretrained(checkpoint)
    predictions = [
        {"label": decoder.labels[row.argmax()], "probability": float(row.max())}
        for row in decoder.predict_proba(load(data, subjects, epoch))
    ]
    rows = ([number, each["label"], f"{each['probability']:.3f}"] for number, each in enumerate(predictions, start=1))
    return Output(predictions, [table(["trial", "label", "probability"], rows)])
