"""An epoch of brain_llm against the plain `model(inputs_embeds, labels)` loop, on the same items.

python benchmarks/brain_llm_speed.py pereira2018:FOLDER [--lm LM]
"""

import argparse
import copy
import time
import warnings
from collections.abc import Callable

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

import brainzoo
from brainzoo.models.batch import Batch
from brainzoo.models.language.network import TextNetwork
from brainzoo.training.job import Job
from brainzoo.training.journal import Journal
from brainzoo.training.loop import train_network

ROUNDS = 2


def plain_loss(network: TextNetwork, batch: Batch) -> torch.Tensor:
    prompter, prompts, items = network.prompter(), network.training_prompts(batch), network.items(batch, closed=True)
    tokens = pad_sequence([torch.tensor(each) for each, _ in items], batch_first=True)
    ahead = 1 + prompts.shape[1]
    labels = [torch.tensor([-100] * (ahead + n_given) + list(each[n_given:])) for each, n_given in items]
    mask = pad_sequence([torch.ones_like(each) for each in labels], batch_first=True)
    padded = pad_sequence(labels, batch_first=True, padding_value=-100)
    inputs = prompter.embed(prompts, tokens)
    return prompter.model(inputs_embeds=inputs, attention_mask=mask, labels=padded, use_cache=False).loss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--lm")
    parser.add_argument("--items", type=int, default=128)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", brainzoo.Notice)
    job = Job.read(
        "brain_llm.pereira2018", {"epochs": 1, "context_dropout": 0} | ({"lm": arguments.lm} if arguments.lm else {})
    )
    data = brainzoo.load_dataset(arguments.data)
    data = data[np.random.default_rng(0).permutation(len(data))[: arguments.items]]
    decoder = brainzoo.Decoder(job.run_config()).fit(data[: job.training.batch_size])
    network, trials, schedule = decoder.model, decoder.fitted.prepare(data)[1], job.training
    start = copy.deepcopy(network.state_dict())

    def plain() -> None:
        optimizer = torch.optim.Adam(network.train().parameters(), schedule.learning_rate)
        for rows in torch.randperm(len(trials)).split(schedule.batch_size):
            optimizer.zero_grad()
            plain_loss(network, trials[rows]).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
            optimizer.step()

    def ours() -> None:
        train_network(network, trials, None, schedule, seed=0, stage="train", journal=Journal())

    def seconds(epoch: Callable[[], None]) -> float:
        network.load_state_dict(start)
        started = time.perf_counter()
        epoch()
        return time.perf_counter() - started

    with torch.no_grad():
        losses = [float(plain_loss(network, trials[:32])), float(network.batch_loss(trials[:32])[0])]
    theirs, mine = np.median([[seconds(plain), seconds(ours)] for _ in range(ROUNDS)], axis=0)
    print(f"{len(trials)} items: plain {theirs:.1f} s, brainzoo {mine:.1f} s, {theirs / mine:.2f} times as fast.")
    print("The loss on the same 32 items: plain {:.6f}, brainzoo {:.6f}.".format(*losses))


if __name__ == "__main__":
    main()
