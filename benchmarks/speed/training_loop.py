"""The training loop against a bare torch loop, on the same small networks and random trials.

python benchmarks/speed/training_loop.py
"""

import copy
import tempfile
from pathlib import Path

import numpy as np
import torch
from timing import alternate
from torch.nn import functional

from brainzoo import Shape
from brainzoo.models.base.backends import build_network
from brainzoo.models.base.batch import Batch
from brainzoo.training.config import Schedule
from brainzoo.training.journal import Journal
from brainzoo.training.loop import train_network

SHAPE, N_TRIALS, ROUNDS = Shape(n_channels=8, n_times=128, n_outputs=4, sfreq=64), 320, 31
EPOCHS = {"cnn1d": 10, "eegnet": 6, "matched_filter": 100}  # at least half a second of each


def compare(model: str, schedule: Schedule) -> str:
    signal, target = torch.randn(N_TRIALS, SHAPE.n_channels, SHAPE.n_times), torch.arange(N_TRIALS) % SHAPE.n_outputs
    start = build_network(model, SHAPE)

    def bare() -> None:
        network = copy.deepcopy(start).train()
        optimizer = torch.optim.Adam(network.parameters(), schedule.learning_rate)
        for _ in range(schedule.epochs):
            for rows in torch.randperm(N_TRIALS).split(schedule.batch_size):
                optimizer.zero_grad()
                functional.cross_entropy(network(signal[rows]), target[rows]).backward()
                optimizer.step()

    def ours() -> None:
        """As the command runs it: with its metrics, and its state on disk."""
        with tempfile.TemporaryDirectory() as folder:
            trials, journal = Batch(signal, 0 * target, target), Journal(Path(folder))
            train_network(copy.deepcopy(start), trials, None, schedule, seed=0, stage="train", journal=journal)

    seconds = alternate(bare, ours, rounds=ROUNDS)
    theirs, mine = 1000 * np.median(seconds, axis=0) / (schedule.epochs * N_TRIALS / schedule.batch_size)
    return f"| `{model}` | {theirs:.2f} | {mine:.2f} | {np.median(seconds[:, 1] / seconds[:, 0]):.2f} |"


def main() -> None:
    print("| Network | Bare, ms a step | brainzoo, ms a step | Ratio |\n|---|---|---|---|")
    for model, epochs in EPOCHS.items():
        print(compare(model, Schedule(epochs=epochs)), flush=True)


if __name__ == "__main__":
    main()
