"""Logs as stimulus programs write them, all of the same five trials, and recordings for them. All are made up."""

from datetime import datetime, timedelta

import numpy as np

from tests.support.exports import marks, noise, structs, table

ONSETS, LABELS = np.array([1, 2.6, 4.8, 6.2, 8]), ["left", "right", "right", "left", "right"]
MIDNIGHT = 1709683200  # at the end of 2024-03-05, in UTC


def written(start, seconds):
    return [
        (datetime.fromisoformat(start) + timedelta(seconds=float(each))).isoformat(" ", "milliseconds")
        for each in seconds
    ]


def signal(start, markers=()):
    """Ten seconds at 50 Hz, from a number or a date."""
    times = np.arange(500) / 50
    columns = {"time": written(start, times) if isinstance(start, str) else (start + times).round(3)}
    columns |= dict(zip(("C3", "C4"), noise(2, 500), strict=True))
    return table(columns | ({"marker": marks(500, {round(50 * at): 1 for at in markers})} if len(markers) else {}))


def psychopy(earlier=20.0, started="2024-03-05 23h59.38.000000 +0100"):
    """The experiment starts so many seconds `earlier` than the recording."""
    onsets = ONSETS + earlier
    columns = {"side": ["", *LABELS], "trials.thisN": ["", *range(5)], "thisRow.t": [0, *(onsets - 0.5)]}
    columns |= {"welcome.started": [0.01, *[""] * 5], "fixation.started": ["", *(onsets - 0.5)]}
    columns |= {"arrow.started": ["", *onsets], "arrow.stopped": ["", *(onsets[:4] + 1), "None"]}
    columns |= {"key_resp.keys": ["", *"abbab"], "participant": 7, "expName": "mine", "psychopyVersion": "2024.2.1"}
    return "\ufeff" + table(columns | ({"expStart": started} if started else {}))


def psychopy_log(earlier=20.0):
    lines = ["0.0100 \tEXP \tCreated window1 = Window(size=[800, 600])", "3.2000 \tDATA \tKeypress: space"]
    for number, (onset, label) in enumerate(zip(ONSETS + earlier, LABELS, strict=True)):
        lines += [f"{onset - 0.5:.4f} \tEXP \tNew trial (rep=0, index={number}): OrderedDict([('side', '{label}')])"]
        lines += [f"{onset:.4f} \tEXP \tarrow: autoDraw = True", f"{onset + 1:.4f} \tEXP \tarrow: autoDraw = False"]
    return "\n".join(lines) + "\n"


def bcipy_triggers():
    flashes = [
        f"{'ABCDE'[at]} {'non' * (label == 'right')}target {100 + onset}"
        for at, (onset, label) in enumerate(zip(ONSETS, LABELS, strict=True))
    ]
    lines = [
        "starting_offset offset -100",
        "A prompt 100.2",
        "+ fixation 100.5",
        *flashes[:3],
        "D prompt 105",
        *flashes[3:],
    ]
    return "\n".join(lines) + "\n"


KINDS = {
    "unix.csv": table({"START TIME": ((MIDNIGHT - 2 + ONSETS) * 1000).round().astype(int), "DIRECTION": LABELS}),
    "dates.csv": table({"timestamp": written("2024-03-05 23:59:58", ONSETS), "label": LABELS}),
    "day.csv": table({"StartTime": [each[11:] for each in written("2024-03-05 23:59:58", ONSETS)], "Label": LABELS}),
    "psychopy.csv": psychopy(),
    "psychopy.log": psychopy_log(),
    "triggers.txt": bcipy_triggers(),
}


def write_hypnogram(path, annotations, start="01.01.2000.00.00"):
    lists = "+0\x14\x14\0" + "".join(f"+{at}\x15{length}\x14{label}\x14\0" for at, length, label in annotations)
    count = len(lists) // 2 + 1
    fields = [(0, 8), ("X", 80), ("X", 80), (start, 16), (512, 8), ("EDF+C", 44), (1, 8), (0, 8), (1, 4)]
    fields += [("EDF Annotations", 104), (-1, 8), (1, 8), (-32768, 8), (32767, 88), (count, 40)]
    path.write_bytes(
        "".join(str(value).ljust(size) for value, size in fields).encode() + lists.encode().ljust(2 * count, b"\0")
    )
    return path


def eeglab(data):
    """With fields that reuse the names of others. Its events are a, b, a, b, one in each 50 samples."""
    events = structs(type=["a", "b", "a", "b"], latency=[11.0, 61.0, 111.0, 161.0])
    places = structs(labels=["C3", "Cz", "C4"], X=[0.1, 0.2, 0.3], type=["EEG"] * 3)
    content = {"setname": "mine", "subject": "", "group": "patients", "nbchan": 3.0, "pnts": float(data.shape[1])}
    content |= {"trials": float(data.size // 3 // data.shape[1]), "srate": 100.0, "xmin": -0.1 * (data.ndim == 3)}
    content |= {"times": np.arange(data.shape[1]) * 10.0, "data": data, "icaweights": np.eye(3), "chanlocs": places}
    content |= {"urchanlocs": places, "chaninfo": {"nodatchans": structs(labels=["Nz", "LPA"], X=[1.0, 2.0])}}
    return content | {"event": events, "urevent": events, "etc": {"eeg": {"srate": 500.0, "label": "old"}}}
