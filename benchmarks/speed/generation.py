"""Drawing brain_search's proposals against a plain transformers loop, which samples as many texts for each context.

python benchmarks/speed/generation.py [--lm LM] [--contexts N]

Both sides end a text at a full stop or after 20 tokens, and keep the hidden states by which it is scored.
"""

import argparse

import numpy as np
import torch
from timing import alternate

from brainzoo.models.layers.language.drawing import Ending
from brainzoo.models.layers.language.loading import LMOptions, load
from brainzoo.models.layers.language.proposals import Proposer

PROPOSALS, TEMPERATURE, MOST_TOKENS, ROUNDS = 8, 0.5, 20, 2
SUBJECTS = ("A violin", "The harbour", "Most owls", "An old mill", "Fresh bread", "The night train")
VERBS = ("is often", "can be used to", "will never", "must first")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lm", default="openai-community/gpt2")
    parser.add_argument("--contexts", type=int, default=24)
    arguments = parser.parse_args()
    prompter = load(arguments.lm, LMOptions()).prompter
    contexts = [prompter.tokens(f"{subject} {verb}") for verb in VERBS for subject in SUBJECTS][: arguments.contexts]
    stops, lengths = prompter.stops(one_sentence=True), dict[str, list[int]]()

    def plain() -> None:
        torch.manual_seed(0)
        lengths["plain"] = []
        for context in contexts:
            tokens = torch.tensor([(prompter.start, *context)])
            written = prompter.model.generate(
                tokens,
                attention_mask=torch.ones_like(tokens),
                do_sample=True,
                top_k=0,
                temperature=TEMPERATURE,
                num_return_sequences=PROPOSALS,
                max_new_tokens=MOST_TOKENS,
                eos_token_id=stops,
                pad_token_id=prompter.end,
                output_hidden_states=True,
                return_dict_in_generate=True,
            )
            lengths["plain"] += (written.sequences[:, tokens.shape[1] :] != prompter.end).sum(dim=1).tolist()

    def ours() -> None:
        ending = Ending(frozenset(stops), MOST_TOKENS)
        found = Proposer(prompter, 0.75, 1).propose(contexts, PROPOSALS, ending, TEMPERATURE)
        lengths["brainzoo"] = [len(each.tokens) for own in found for each in own]

    theirs, mine = np.median(alternate(plain, ours, rounds=ROUNDS, warm_ups=0), axis=0)
    print(f"{len(contexts)} contexts: plain {theirs:.1f} s, brainzoo {mine:.1f} s, {theirs / mine:.2f} times as fast.")
    print("Tokens a text:", ", ".join(f"{side} {np.mean(each):.1f}" for side, each in lengths.items()))


if __name__ == "__main__":
    main()
