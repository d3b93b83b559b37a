"""A simulated 388 x 145 trial from raw samples to a label, against MNE with scikit-learn; and memory over an hour.

python benchmarks/speed/live.py
"""

import tempfile
import tracemalloc
import warnings

import mne
import numpy as np
from mne.preprocessing import nirs
from mne_nirs.signal_enhancement import short_channel_regression
from timing import alternate

import brainzoo
from brainzoo.live.conversation import Conversation
from brainzoo.live.session import Session
from brainzoo.preprocess.features import statistics

N_TIMES, ROUNDS, CHUNK = 145, 15, 6


def main() -> None:
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as folder:
        training, other = brainzoo.simulate(folder, runs=2, trials=72)
        decoder = brainzoo.create_model("logistic", recipe="live").fit(training)
        data, info = brainzoo.load_dataset(other), mne.io.read_raw_snirf(other).info
    recording, session = data.recordings[0], Session(decoder, Conversation(None, 0.5, False))
    trial, clock = recording.signal[:, 1000 : 1000 + N_TIMES].astype(float), iter(range(0, 10**6, N_TIMES))
    session.connect(recording)

    def ours() -> None:
        stamps = (next(clock) + np.arange(N_TIMES)) / recording.sfreq
        session.mark(stamps[0], "")
        session.push(trial, stamps, "benchmark")

    def theirs() -> None:
        """The same four steps, and the same fitted scikit-learn model."""
        density = nirs.optical_density(mne.io.RawArray(trial.copy(), info))
        density.filter(0.01, 0.7, method="iir", iir_params={"order": 2, "ftype": "butter"}, phase="forward")
        signal = 1e6 * nirs.beer_lambert_law(short_channel_regression(density), ppf=6).get_data()
        features = statistics(signal - signal[:, :10].mean(axis=1, keepdims=True), recording.sfreq)
        decoder.model.predict_proba(np.stack(list(features.values()), axis=-1).reshape(1, -1))

    peer, mine = 1000 * np.median(alternate(theirs, ours, rounds=ROUNDS, warm_ups=2), axis=0)
    assert len(session.conversation.turns()) == ROUNDS + 2
    print(f"MNE and scikit-learn {peer:.0f} ms, brainzoo {mine:.1f} ms: {peer / mine:.1f} times as fast.")

    session.connect(recording)
    for onset in data.onsets:
        session.mark(onset, "")
    tracemalloc.start()
    held, ten_minutes = [], round(600 * recording.sfreq / CHUNK)
    for count in range(6 * ten_minutes):
        samples = np.arange(count * CHUNK, (count + 1) * CHUNK)
        session.push(recording.signal[:, samples], samples / recording.sfreq, "benchmark")
        if (count + 1) % ten_minutes == 0:
            held.append(f"{tracemalloc.get_traced_memory()[0] / 1e6:.2f}")
    print(f"MB held after every ten minutes of an hour: {', '.join(held)}.")


if __name__ == "__main__":
    main()
