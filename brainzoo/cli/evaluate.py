from brainzoo.cli.options import Checkpoint, Data, Epoch, Reading, Subjects, load
from brainzoo.cli.output import Output, command, scores_table


@command
def evaluate(
    checkpoint: Checkpoint, data: Data, subjects: Subjects = None, epoch: Epoch = None, reading: Reading = None
) -> Output:
    """Score a checkpoint on labelled trials, beside chance and shuffled labels."""
    from brainzoo.decoder import load_pretrained

    scores = load_pretrained(checkpoint).evaluate(load(data, subjects, epoch, reading))
    return Output(scores.plain(), [scores_table({f"{scores.n} trials": scores})])
