from brainzoo.cli.options import Checkpoint, Data, Epoch, Reading, Subjects, load
from brainzoo.cli.output import Output, command, table


@command
def predict(
    checkpoint: Checkpoint, data: Data, subjects: Subjects = None, epoch: Epoch = None, reading: Reading = None
) -> Output:
    """Label each trial, in the order of the input."""
    from brainzoo.decoder import load_pretrained

    predictions = load_pretrained(checkpoint).predict_table(load(data, subjects, epoch, reading))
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
