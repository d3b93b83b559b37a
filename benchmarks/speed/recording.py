"""A sitting in real time: how far its markers lie from the frames, whether samples are lost, and its memory.

python benchmarks/speed/recording.py [MINUTES]

A software headset sends 32 channels at 500 Hz over Lab Streaming Layer on loopback, and headless Chromium leads the
trials. One channel counts the samples, so each event's sample says when it was taken. The browser's Element Timing
says when the task's signal was really presented. That takes the system's clock, and not the page's own estimate.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

import brainzoo

SFREQ, N_CHANNELS, SECONDS_A_TRIAL = 500, 32, 8
LOOPBACK = "[multicast]\nResolveScope = machine\nAddressesOverride = {127.0.0.1}\nListenAddress = 127.0.0.1\n"
LOOPBACK += "Interfaces = {127.0.0.1}\n[lab]\nKnownPeers = {127.0.0.1}\n[ports]\nIPv6 = disable\n[log]\nlevel = -3\n"
WATCH = """window.presented = []; new PerformanceObserver((list) => {
  for (const each of list.getEntries())
    if (each.identifier === "task") presented.push(Date.now() - performance.now() + each.renderTime);
}).observe({ type: "element" })"""


def send(began: float, stop: threading.Event) -> None:
    """began: the Unix time of its first sample."""
    from mne_lsl import lsl

    info = lsl.StreamInfo("headset", "EEG", N_CHANNELS, SFREQ, "float32", "")
    info.set_channel_names([f"EEG {number}" for number in range(1, N_CHANNELS + 1)])
    info.set_channel_units("microvolts")
    outlet, first, sent = lsl.StreamOutlet(info), lsl.local_clock() - (time.time() - began), 0
    while not stop.wait(0.02):
        numbers = np.arange(sent, int((lsl.local_clock() - first) * SFREQ))
        if len(numbers) > 1:
            chunk = 20 * np.random.default_rng(sent).standard_normal((len(numbers), N_CHANNELS), np.float32)
            chunk[:, 0], sent = numbers, numbers[-1] + 1
            outlet.push_chunk(chunk, first + numbers / SFREQ)


def lead(address: str, server: psutil.Process) -> tuple[np.ndarray, list[float]]:
    """The Unix times at which the tasks' signals were presented, and the server's megabytes in each run."""
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline).new_page()
        page.set_default_timeout(0)
        page.add_init_script(WATCH)
        page.goto(address)
        held = []
        while page.wait_for_function("() => state?.has_stream && !state.reviewing") and page.is_hidden("#end"):
            page.click("#start")
            page.wait_for_selector("#stage")
            during = []
            while page.is_visible("#stage"):
                during.append(server.memory_info().rss / 1e6)
                page.wait_for_timeout(5000)
            held += [during[min(1, len(during) - 1)], during[-1]]
            page.wait_for_timeout(1000)
        return np.array(page.evaluate("presented")) / 1000, held


def main() -> None:
    warnings.simplefilter("ignore")
    trials = round(float(sys.argv[1] if len(sys.argv) > 1 else 5) * 60 / SECONDS_A_TRIAL)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lsl.cfg").write_text(LOOPBACK.replace("[lab]", f"[lab]\nSessionID = bench{os.getpid()}"))
        os.environ["LSLAPICFG"], began, stop = f"{folder}/lsl.cfg", time.time(), threading.Event()
        threading.Thread(target=send, args=(began, stop), daemon=True).start()
        options = ["--out", f"{folder}/out", "--trials", str(trials), "--set", "runs=3", "--port", "0"]
        command = [sys.executable, "-m", "brainzoo", "record", *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as server:
            try:
                address = next(found[0] for line in server.stderr or () if (found := re.search(r"http://\S+", line)))
                presented, held = lead(address, psutil.Process(server.pid))
            finally:
                server.send_signal(signal.SIGINT)
                stop.set()
        data, marked, n_samples, n_lost = brainzoo.load_dataset(f"{folder}/out"), [], 0, 0
        for rows, recording in data.rows_by_recording():
            numbers = (1e6 * recording.signal[0]).round()
            n_samples, n_lost = n_samples + len(numbers), n_lost + int(np.abs(np.diff(numbers) - 1).sum())
            marked += list(began + numbers[0] / SFREQ + data.onsets[rows])
    delays = np.array([1000 * (each - presented[np.abs(presented - each).argmin()]) for each in marked])
    print(f"{len(data)} trials of {len(presented)} shown, {n_samples / SFREQ / 60:.1f} minutes, {n_lost} samples lost.")
    print(f"Marker after frame: median {np.median(delays):.1f} ms, SD {delays.std():.1f}, ", end="")
    print(f"from {delays.min():.1f} to {delays.max():.1f}.")
    print("MB at the start and the end of each run:", ", ".join(f"{each:.0f}" for each in held))


if __name__ == "__main__":
    main()
