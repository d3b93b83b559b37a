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
    value, shown = scores.plain(), scores_table({f"{scores.n} trials": scores})
    if "top1" not in value:
        return Output(value, [shown])
    p_value, same_length = ("n/a" if value[key] is None else f"{value[key]:.3g}" for key in ("p_value", "same_length"))
    heading = f"The share of the {value['n_sentences'] - 1} other sentences that rank below a trial's own:"
    controls = f"Only the gain over shuffled labels is decoding (p: {p_value}). Among equal lengths: {same_length}."
    return Output(value, [heading, shown, controls])
