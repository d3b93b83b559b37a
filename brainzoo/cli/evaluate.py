from brainzoo.cli.options import Checkpoint, Data, Encoder, Epoch, Reading, Subjects, load
from brainzoo.cli.output import Output, command, scores_table


@command
def evaluate(
    checkpoint: Checkpoint,
    data: Data,
    subjects: Subjects = None,
    epoch: Epoch = None,
    reading: Reading = None,
    encoder: Encoder = None,
) -> Output:
    """Score a checkpoint on labelled trials, beside chance and shuffled labels."""
    from brainzoo.decoder import load_pretrained

    decoder = load_pretrained(checkpoint)
    scores = decoder.evaluate(load(data, subjects, epoch, reading, decoder), encoder=encoder)
    value = scores.plain()
    heading = (
        [f"The share of the {value['n_sentences'] - 1} other sentences that rank below a trial's own:"]
        if "top1" in value
        else []
    )
    return Output(value, [*heading, scores_table({f"{scores.n} trials": scores})])
