"""Devices' own exports and streams, and tables of other layouts. Every input is made up."""

import numpy as np
import pytest

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.data.channels import names
from brainzoo.live.streams import describe_stream
from brainzoo.preprocess.recipe import Recipe
from tests.support import exports
from tests.support.commands import as_json, invoke
from tests.support.exports import marks, noise, table
from tests.support.files import write_xdf
from tests.support.live import make_session

EXG, UNICORN = [f"EXG Channel {at}" for at in range(16)], [f"EEG {at}" for at in range(1, 9)]
INSIGHT, MUSE = ["AF3", "T7", "Pz", "T8", "AF4"], ["TP9", "AF7", "AF8", "TP10"]
# The text, the rate, the samples, the channels, their offset in µV, and the labels by second.
EXPORTS = {
    "openbci": (exports.openbci(), 250, 1500, EXG[:8], 30000, {1: "1", 2: "2", 3: "1", 4: "2", 5: "1"}),
    "old openbci": (exports.old_openbci(), 200, 400, EXG[:4], 0, {}),
    "cyton": (exports.brainflow(), 250, 500, EXG[:8], 0, {1: "3"}),
    "daisy": (exports.brainflow(32, 16, 125), 125, 250, EXG, 0, {1: "3"}),
    "muse by brainflow": (exports.brainflow(8, 4, 256), 256, 512, EXG[:4], 0, {1: "3"}),
    "unicorn by brainflow": (exports.brainflow(19, first=0), 250, 500, UNICORN, 0, {1: "3"}),
    "galea": (exports.brainflow(29, 16, first=9), 250, 500, EXG, 0, {1: "3"}),
    "unicorn recorder": (exports.unicorn_recorder(True), 250, 500, UNICORN, 0, {1: "4"}),
    "unicorn recorder, bare": (exports.unicorn_recorder(), 250, 500, UNICORN, 0, {1: "4"}),
    "unicorn recorder, no motion": (exports.unicorn_recorder(False, ("ACC", "GYR")), 250, 500, UNICORN, 0, {1: "4"}),
    "unicorn recorder, no counter": (exports.unicorn_recorder(False, ("GYR", "CNT")), 250, 500, UNICORN, 0, {1: "4"}),
    "unicorn recorder, least": (
        exports.unicorn_recorder(True, ("ACC", "GYR", "CNT", "BAT", "VAL", "DT")),
        250,
        500,
        UNICORN,
        0,
        {1: "4"},
    ),
    "bcipy": (exports.bcipy(), 300, 600, ["Fz", "Pz"], 0, {}),
    "emotiv": (exports.emotiv(), 128, 2560, INSIGHT, 4200, {at: "89"[at // 2 % 2] for at in range(1, 16, 2)}),
    "emotiv with motion": (exports.emotiv(8, motion=True), 128, 1024, INSIGHT, 4200, {1: "8", 3: "9", 5: "8", 7: "9"}),
    "old emotiv": (exports.old_emotiv(), 128, 256, ["AF3", "F7"], 4200, {1: "5"}),
    "mind monitor": (exports.mind_monitor(), 256, 1280, MUSE, 800, {at: f"/Marker/{2 - at % 2}" for at in range(1, 5)}),
    "unicorn": (exports.unicorn(), 250, 500, UNICORN, 0, {1: "4"}),
    "unicorn without a header": (exports.unicorn(False), 250, 500, UNICORN, 0, {1: "4"}),
}


def load(tmp_path, text, name="run.csv", **options):
    (tmp_path / name).write_text(text)
    return brainzoo.load_dataset(tmp_path / name, **options)


@pytest.mark.parametrize("name", ["a.csv", "a.TXT"])
@pytest.mark.parametrize("device", EXPORTS)
def test_an_export_gives_its_electrodes_in_volts_and_its_events(device, name, tmp_path):
    text, sfreq, n_times, channels, offset, events = EXPORTS[device]
    data = load(tmp_path, text, name)
    recording = data.recordings[0]
    assert (recording.sfreq, names(recording.channels), {each.type for each in recording.channels}) == (
        sfreq,
        channels,
        {"eeg"},
    )
    np.testing.assert_allclose(recording.signal, 1e-6 * (offset + noise(len(channels), n_times)), atol=1e-12)
    assert dict(zip(data.onsets.tolist(), data.labels.tolist(), strict=True)) == events


@pytest.mark.parametrize("encoding", ["shift_jis", "utf-16"])
def test_shimadzu(encoding, tmp_path):
    (tmp_path / "a.TXT").write_text(exports.shimadzu().replace("demo", "試験"), encoding, newline="\r\n")
    data = brainzoo.load_dataset(tmp_path)
    assert names(data.channels) == ["S1_D3 hbo", "S1_D3 hbr", "S5_D3 hbo", "S5_D3 hbr"]
    assert (data.sfreq, data.onsets, data.classes) == (pytest.approx(40 / 3), pytest.approx([7.5, 15, 22.5]), ("1",))
    np.testing.assert_allclose(data.recordings[0].signal, 1e-7 * noise(6, 400)[[0, 1, 3, 4]], atol=1e-12)


def test_a_model_of_one_emotiv_file_predicts_the_next(tmp_path):
    decoder = brainzoo.create_model("lda").fit(load(tmp_path, exports.emotiv(), epoch=(0, 1)))
    (tmp_path / "next.csv").write_text(exports.emotiv(contact=[4, 4, 2]))
    np.testing.assert_array_equal(
        decoder.predict_proba(tmp_path / "next.csv"), decoder.predict_proba(tmp_path / "run.csv")
    )


@pytest.mark.parametrize("options", [{}, {"markers": "label"}])
def test_labels_that_were_added_to_an_export_count_where_its_own_markers_are_empty(options, tmp_path):
    columns = {"TimeStamp": [exports.clock(at / 256) for at in range(512)], "RAW_TP9": noise(1, 512)[0], "Elements": ""}
    data = load(tmp_path, table(columns | {"label": marks(512, {256: 2})}), **options)
    assert (names(data.channels), data.onsets.tolist(), data.classes) == (["TP9"], [1], ("2",))


def test_a_slow_rate_from_bare_numbers_is_doubted_and_an_axis_is_no_label(tmp_path):
    columns = dict(zip(["ch1", "ch2", "X", "Y", "Z"], noise(5, 100), strict=True))
    with pytest.warns(Notice, match="give only 1 Hz"):
        data = load(tmp_path, table({"time": np.arange(100), **columns, "Trig": marks(100, {50: 3})}))
    assert (names(data.channels), data.labels.tolist()) == (["ch1", "ch2"], ["3"])


def test_a_folder_takes_one_copy_of_an_export_and_no_notes(tmp_path):
    for name, text in {"a.txt": exports.openbci(), "a.csv": exports.openbci(), "notes.txt": "1,2\n3,4\n"}.items():
        (tmp_path / name).write_text(text)
    assert brainzoo.load_dataset(tmp_path).onsets.tolist() == [1, 2, 3, 4, 5]


def test_what_an_export_leaves_open_is_asked_for(tmp_path):
    with pytest.raises(BrainzooError, match="recording interval to Constant"):
        load(tmp_path, exports.mind_monitor(rate=1))
    with pytest.raises(BrainzooError, match="12 columns do not tell the board"):
        load(tmp_path, exports.brainflow(12, 4))
    for text in (exports.brainflow(12, 4), exports.old_openbci()):
        assert names(load(tmp_path, text, channels=MUSE).channels) == MUSE


@pytest.mark.parametrize(
    "times",
    [
        *(
            start + step * np.arange(2000)
            for start, step in [(1_700_000_000_000, 2), (17 * 10**14, 2000), (17 * 10**17, 2 * 10**6)]
        ),
        *(step * np.arange(2000) for step in (0.002, 2, 2000, 2e6)),
        [exports.clock(at / 500)[11:] for at in range(2000)],
    ],
    ids=["Unix ms", "Unix us", "Unix ns", "s", "ms", "us", "ns", "times of day, past midnight"],
)
@pytest.mark.parametrize("stem", ["Channel ", "F"])
def test_stamps_in_any_unit(times, stem, tmp_path):
    columns = {f"{stem}{at + 1}": each for at, each in enumerate(noise(4, 2000))}
    data = load(tmp_path, table({"Time": times, **columns, "Marker": marks(2000, {500: 1, 1000: 2, 1500: 1})}))
    assert (data.sfreq, len(data.channels), data.onsets.tolist()) == (500, 4, [1, 2, 3])


@pytest.mark.parametrize("order", [np.resize(np.arange(5), 400), np.repeat(np.arange(5), 80)], ids=["mixed", "sorted"])
def test_a_row_per_trial_is_refused_and_then_read(order, tmp_path):
    columns = {f"X{at + 1}": each for at, each in enumerate(noise(178, 400))}
    text = table({"Unnamed": [f"r{at}" for at in range(400)], **columns, "y": order})
    for options in ({}, {"sfreq": 173.61}):
        with pytest.raises(BrainzooError, match=r"row per trial.*axes=\[trial, time\]"):
            load(tmp_path, text, **options)
    data = load(tmp_path, text, sfreq=173.61, axes=["trial", "time"])
    np.testing.assert_array_equal(data.stack(float), noise(178, 400).T[:, None])
    assert data.labels.tolist() == order.astype(str).tolist()


def test_a_row_per_trial_may_have_several_channels_and_people(tmp_path):
    signal = noise(40, 10).reshape(2, 20, 10)
    columns = {f"{site}_{at}": signal[row, at] for at in range(20) for row, site in enumerate(("C3", "C4"))}
    data = load(
        tmp_path,
        table({"Subject": [1, 2] * 5, **columns, "label": list("ababababab")}),
        sfreq=100,
        axes=["trial", "time"],
    )
    assert (names(data.channels), data.subjects) == (["C3", "C4"], ("1", "2"))
    np.testing.assert_array_equal(data.stack(float), signal.transpose(2, 0, 1))


def test_a_wide_cap_without_times_is_still_a_recording(tmp_path):
    columns = {f"ch{at}": each for at, each in enumerate(noise(140, 300))}
    assert len(load(tmp_path, table(columns | {"label": np.repeat([1, 2, 1], 100)}), sfreq=100).channels) == 140


def test_implausible_readings_are_told(tmp_path):
    text = table({"time": np.arange(100) / 100, "C3": noise(1, 100)[0], "label": np.arange(100) % 3 + 1})
    with pytest.warns(Notice, match="100 events in 100 samples"):
        load(tmp_path, text)
    with pytest.warns(Notice, match="0.5 Hz is too slow for EEG"):
        load(tmp_path, text, sfreq=0.5)
    with pytest.warns(Notice, match="have no effect: stream, sample_width"):
        load(tmp_path, text, stream="EEG", sample_width=16)
    with pytest.raises(BrainzooError, match=r"export EDF, SNIRF or CSV.*MNE Raw"):
        load(tmp_path, text, "run.oxy5")


def test_inspect_says_what_was_left_out_and_why(tmp_path):
    load(tmp_path, exports.mind_monitor())
    left_out = as_json("inspect", tmp_path / "run.csv")["left_out"]
    assert (len(left_out), left_out["HSI_TP9"], left_out["Alpha_AF7"][:12]) == (8, "the device's state", "a band power")
    assert "an auxiliary input" in invoke("inspect", tmp_path / "run.csv").stdout


def channel(**fields):
    return "<channel>" + "".join(f"<{key}>{value}</{key}>" for key, value in fields.items()) + "</channel>"


def nirstar(kinds):
    described = [channel(label="frame", type="nirs_frame")]
    for kind, wavelength in kinds:
        own = {"wavelength": wavelength} if wavelength else {}
        described += [channel(label=f"1-{at}:{at}", type=kind, distance="30.000", **own) for at in (1, 12)]
    return f"<channels>{''.join(described)}</channels>"


def recorded(tmp_path, description, signal):
    stream = ("device", "NIRS", 10, np.arange(signal.shape[1]) / 10, signal.T, description)
    return brainzoo.load_dataset(
        write_xdf(tmp_path / "a.xdf", stream, ("m", "Markers", 0, [5.0], ["go"], "")), epoch=(0, 8)
    )


RAW, CONVERTED = [("nirs_raw", "760.0"), ("nirs_raw", "850")], [("nirs_hbo", ""), ("nirs_hbr", "")]


@pytest.mark.parametrize(
    ("kinds", "endings"), [(RAW, (760, 850)), (CONVERTED, ("hbo", "hbr")), (RAW + CONVERTED, (760, 850))]
)
def test_nirstar_gives_pairs_that_become_haemoglobin(kinds, endings, tmp_path):
    signal = np.vstack([np.arange(300), *((kind == "nirs_raw") + noise(2, 300) / 200 for kind, _ in kinds)])
    data = recorded(tmp_path, nirstar(kinds), signal)
    assert names(data.channels) == [f"S1_D{at} {ending}" for ending in endings for at in (1, 12)]
    assert {each.distance for each in data.channels} == {0.03}
    paired = Recipe(["optical_density", "beer_lambert", "pair_up"]).cut(data)[0]
    assert names(paired.channels) == ["S1_D1 hbo", "S1_D1 hbr", "S1_D12 hbo", "S1_D12 hbr"]


def test_oxysoft_gives_haemoglobin(tmp_path):
    labels = [
        "Rx1 - Tx1 O2Hb",
        "Rx1 - Tx1 HHb",
        "Rx1 - Tx1 tHb",
        "[90] Rx1a-Tx2 HHb (f)",
        "[90] Rx1a-Tx2 O2Hb (f)",
        "Buttons",
    ]
    data = recorded(
        tmp_path, f"<channels>{''.join(channel(label=each) for each in labels)}</channels>", noise(6, 300) / 100
    )
    assert [each.type for each in data.channels] == ["hbo", "hbr", "hbr", "hbo"]
    np.testing.assert_allclose(data.recordings[0].signal, 1e-8 * noise(6, 300)[[0, 1, 3, 4]])
    assert len(Recipe(["pair_up"]).cut(data)[0].channels) == 4


def test_a_streams_dead_channels_are_marked_bad(live_decoder):
    kinds = [(f"{1}-{pair}:1", wavelength) for pair in (1, 2) for wavelength in ("760", "850")]
    nodes = [{"label": [label], "type": ["nirs_raw"], "wavelength": [wavelength]} for label, wavelength in kinds]
    signal = 1 + noise(4, 12) / 1000
    signal[0, 3], signal[1], signal[2] = np.nan, np.nan, 1
    with pytest.warns(Notice, match=r"2 bad channels.*S1_D1 850 \(NaN\), S1_D2 760 \(flat\)"):
        like = describe_stream(
            {"type": ["NIRS"], "desc": [{"channels": [{"channel": nodes}]}]}, signal, "s", 6, make_session(live_decoder)
        )[1]
    assert like.is_bad.tolist() == [False, True, True, False]
