"""A live step with `--adapt` against one without, and the memory over an hour. The signal is simulated.

python benchmarks/speed/adapting.py
"""

import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np

import brainzoo
from brainzoo import Dataset, Decoder
from brainzoo.data.channels import EEG, Channel
from brainzoo.data.recording import Recording
from brainzoo.live.conversation import Conversation
from brainzoo.live.session import Session

STEPS, SFREQ, SECONDS = 192, 250, 4


def eeg(n_channels: int, seed: int) -> Dataset:
    random, mixing = np.random.default_rng(seed), np.random.default_rng(0).uniform(size=(n_channels,) * 2)
    signal = 1e-5 * (np.eye(n_channels) + mixing / 4) @ random.standard_normal((n_channels, 101 * SECONDS * SFREQ))
    channels, onsets = tuple(Channel(f"E{at}", EEG, "V") for at in range(n_channels)), SECONDS * np.arange(100.0)
    run = Recording(signal, channels, SFREQ, onsets=onsets, durations=np.full(100, SECONDS), is_raw=True)
    return Dataset.from_recording(run, label=random.permutation(100) % 2)


def stepper(decoder: Decoder, run: Recording, adapts: bool) -> Callable[[], float]:
    """Each call streams one trial, and gives the seconds from its raw samples to its label."""
    session, length = (
        Session(decoder, Conversation(None, 0.5, False), adapt=adapts),
        round(decoder.fitted.recipe.timing.seconds * run.sfreq),
    )
    session.connect(run)
    firsts = iter(range(0, 10**9, length))

    def step() -> float:
        samples = next(firsts) + np.arange(length)
        signal, started = run.signal[:, samples % run.n_times], time.perf_counter()
        session.mark(samples[0] / run.sfreq, "", is_trial=True)
        session.push(signal, samples / run.sfreq, "benchmark")
        return time.perf_counter() - started

    return step


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        first, later = brainzoo.simulate(folder, runs=2, trials=72)
        cases = {
            "fNIRS, 388 channels": (
                brainzoo.create_model("logistic", recipe="live").fit(first),
                brainzoo.load_dataset(later).recordings[0].loaded(),
            )
        }
    for size in (8, 32, 64):
        tuned = brainzoo.load_pretrained("few_trial.general_eeg_2").finetune(eeg(size, 1))
        cases[f"EEG, {size} channels"] = tuned, eeg(size, 2).recordings[0]
    for name, (decoder, run) in cases.items():
        # A decoder that remembers nothing takes the step that earlier releases took.
        steps = stepper(Decoder(decoder.config, decoder.fitted.unchecked()), run, False), stepper(decoder, run, True)
        plain, adapting = 1000 * np.mean([[step() for step in steps] for _ in range(STEPS)], axis=0)
        print(f"{name}: {plain:.1f} ms, adapting {adapting:.1f} ms, {adapting / plain:.2f} times (means).")

    step, held = stepper(*cases["EEG, 8 channels"], True), []
    tracemalloc.start()
    for _ in range(6):
        for _ in range(600 // SECONDS):
            step()
        held.append(f"{tracemalloc.get_traced_memory()[0] / 1e6:.2f}")
    print(f"MB held after every ten minutes of an hour: {', '.join(held)}.")


if __name__ == "__main__":
    main()
