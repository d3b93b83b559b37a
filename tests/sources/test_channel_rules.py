"""Which channels are brain signals, and which names mean the same electrode."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.data.channels import Channel, match_channels, names
from brainzoo.data.electrodes import position_of, standard_positions
from brainzoo.sources.cleaning.brain_channels import why_left_out
from brainzoo.sources.cleaning.channel_names import describe
from tests.support import exports
from tests.support.exports import marks, noise, table, write_edf_plus

SCALP = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "Pz"]
OTHERS = [
    *[
        "Erg1",
        "Plet",
        "Temp",
        "GSR1",
        "Resp",
        "EXG1",
        "SpO2",
        "SaO2",
        "Pulse",
        "DC01",
        "POL DC03",
        "EEG EKG1-REF",
        "PHOTIC-REF",
    ],
    *[
        "COUNTER",
        "INTERPOLATED",
        "RAW_CQ",
        "CQ_AF3",
        "GYROX",
        "TIME_STAMP_ms",
        "BatteryPercent",
        "EEG.RawCq",
        "HSI_TP9",
    ],
    *[
        "Alpha_TP9",
        "POW.AF3.Theta",
        "Attention",
        "Accelerometer X",
        "Validation Indicator",
        "MarkerValueInt",
        "EOG:ch01",
    ],
]
UNHEARD_OF = ["az", "E1", "E2", "--0", "POL $A1", "EEG XYZ-REF", "Ladestand", "sig_q", "X1", "EEG BURSTS"]
STANDARD = ["FC5", "C3", "C4", "T7", "T8", "P7"]
CUES = [(second, "ab"[second // 2 % 2]) for second in range(1, 40, 2)]


def kept(channels):
    return [
        name for name, why in zip(channels, why_left_out([describe(each) for each in channels]), strict=True) if not why
    ]


@given(st.permutations(SCALP + OTHERS + UNHEARD_OF))
def test_only_electrodes_stay_in_any_order(channels):
    assert kept(channels) == [each for each in channels if each in SCALP]


@pytest.mark.parametrize(
    "electrodes",
    [
        ["left", "right"],
        ["EXG1", "EXG2"],
        ["A1", "A2", "MiPf", "LLPf", "RLPf", "LMPf", "RMPf", "LDFr", "RDFr", "LLFr", "RLFr", "LMFr"],
        ["EEG-Fz", "EEG-0", "EEG-1", "EEG-C3"],
        ["Fp1-F7", "F7-T3", "LEFT_EAR", "M2", "CB1", "FFC5h"],
        ["Cz", "Fz", "LAH1", "LAH2", "LAH3", "LAH4"],
        ["C3_alpha", "C4_alpha"],
        ["FP1-F7", "F7-T7", "T8-P8-0", "T8-P8-1", "C3'", "Cz (uV)", "EEG P3-G2", "EEG", "1LA"],
    ],
    ids=lambda each: each[-1],
)
def test_unusual_electrodes_stay(electrodes):
    assert kept([*electrodes, "Counter", "Battery", "Accel X"]) == electrodes


def test_one_raw_channel_is_better_than_what_was_made_from_it():
    assert kept(["poorSignal", "eegRawValue", "attention", "alphaLow", "Theta"]) == ["eegRawValue"]


def test_an_array_keeps_the_names_that_its_maker_chose():
    channels = ["C3", "C4", "left_temporal", "Battery"]
    assert (
        names(brainzoo.load_dataset(noise(8, 50).reshape(2, 4, 50), sfreq=100, channels=channels).channels)
        == channels[:3]
    )


def test_every_standard_electrode_stays():
    assert kept(list(standard_positions())) == list(standard_positions())


def test_biosemis_extras_stay_out_unless_asked_for(tmp_path):
    extras = ["EXG1", "EXG2", "GSR1", "Erg1", "Resp", "Plet", "Temp"]
    signals = dict(zip(SCALP + extras, noise(15, 2048), strict=True)) | {
        "Status": marks(2048, {256 * s: 1 + s % 2 for s in range(1, 7)})
    }
    path = write_edf_plus(tmp_path / "a.bdf", signals | {"Status": signals["Status"] / 10}, 256)
    with pytest.warns(Notice, match="not brain signals: EXG1, EXG2, GSR1"):
        data = brainzoo.load_dataset(path)
    assert (data.sfreq, names(data.channels), data.labels.tolist()) == (256, SCALP, list("212121"))
    assert names(brainzoo.load_dataset(path, include="exg*").channels) == [*SCALP, "EXG1", "EXG2"]


@pytest.mark.parametrize("unit", ["uV", "mV", ""])
@pytest.mark.parametrize(
    ("marker", "options"), [("MARKER", {}), ("MarkerValueInt", {}), ("Kanal9", {"markers": "kanal9"})]
)
def test_a_marker_channel_gives_its_codes_whatever_unit_it_claims(marker, options, unit, tmp_path):
    signals = dict(zip(["COUNTER", "AF3", "T7", "CQ_AF3"], noise(4, 500), strict=True))
    path = write_edf_plus(tmp_path / "a.edf", signals | {marker: marks(500, {100: 8, 300: 1200})}, unit=unit)
    for source in (path, mne.io.read_raw(path, verbose="error")):
        data = brainzoo.load_dataset(source, **options)
        assert (names(data.channels), data.onsets.tolist(), data.labels.tolist()) == (
            ["AF3", "T7"],
            [1, 3],
            ["8", "1200"],
        )


@pytest.mark.parametrize(
    "flag", [np.ones(200), np.arange(200) // 50, noise(1, 200)[0]], ids=["constant", "codes", "noise"]
)
def test_values_do_not_decide_a_tables_channels(flag, tmp_path):
    coarse = np.arange(200) % 3
    (tmp_path / "a.csv").write_text(
        table({"time": np.arange(200) / 100, "C3": noise(1, 200)[0], "C4": coarse, "Kontakt": flag})
    )
    assert names(brainzoo.load_dataset(tmp_path / "a.csv").channels) == ["C3", "C4"]


@pytest.mark.parametrize(
    "spelt",
    [
        ["Fc5.", "C3..", "C4..", "T7..", "T8..", "P7.."],
        ["FC5", "C3", "C4", "T3", "T4", "T5"],
        ["EEG FC5-REF", "EEG C3-REF", "EEG C4-LE", "EEG T3-Ref", "EEG.T4", "EEG:P7"],
        ["FC5-A2", "C3-M2", "C4:A1", "T3-AVG", "RAW_T8", "POL T5"],
    ],
    ids=lambda each: each[3],
)
def test_other_spellings_give_the_same_predictions_and_places(spelt, tmp_path):
    standard, other = (
        write_edf_plus(
            tmp_path / f"{at}.edf", dict(list(zip(each, noise(6, 4200), strict=True))[:: 1 - 2 * at]), events=CUES
        )
        for at, each in enumerate((STANDARD, spelt))
    )
    decoder = brainzoo.create_model("lda").fit(brainzoo.load_dataset(standard, epoch=(0, 1)))
    np.testing.assert_allclose(decoder.predict_proba(other), decoder.predict_proba(standard), atol=1e-6)
    np.testing.assert_array_equal([position_of(each) for each in spelt], [position_of(each) for each in STANDARD])


@pytest.mark.parametrize(
    ("wanted", "found", "sources"),
    [
        (["Fp1-F7", "F7-T3"], ["EEG F7-T7", "FP1-F7."], (1, 0)),
        (["Fp1-F7"], ["Fp1-F3", "F7-Fp1", "Fp1"], (None,)),
        (["C3-A1"], ["C3-A2"], (None,)),
        (["C3"], ["C3-A1", "C3-A2"], (None,)),
        (["T3", "T7"], ["T7", "T3"], (1, 0)),
        (["T3", "T7"], ["T7"], (None, 0)),
    ],
)
def test_equal_names_come_first_and_a_doubt_matches_nothing(wanted, found, sources):
    assert match_channels(tuple(map(Channel, wanted)), tuple(map(Channel, found))).sources == sources


def test_a_checkpoint_that_took_other_channels_still_gets_them(tmp_path):
    path = write_edf_plus(tmp_path / "a.edf", dict(zip(["C3", "C4", "Erg1"], noise(3, 4200), strict=True)), events=CUES)
    data = brainzoo.load_dataset(path, epoch=(0, 1), include="Erg1")
    older = brainzoo.create_model("lda").fit(replace(data, origin=data.origin.model_copy(update={"reading": {}})))
    with pytest.warns(Notice, match="trained on Erg1 too"):
        np.testing.assert_array_equal(older.predict_proba(path), older.predict_proba(data))
    with pytest.raises(BrainzooError, match="option 'include'"):
        older.predict(brainzoo.load_dataset(path))


def test_a_checkpoint_that_knew_no_types_or_units_still_gets_the_files_own_values(tmp_path):
    (tmp_path / "a.csv").write_text(exports.mind_monitor())
    data = brainzoo.load_dataset(tmp_path / "a.csv", epoch=(0, 0.5))
    channels = tuple(Channel(f"RAW_{each.name}") for each in data.channels)
    as_once = data.map(lambda each, _: (replace(each, samples=1e6 * each.signal, channels=channels, as_read={}), None))
    older = brainzoo.create_model("logistic").fit(as_once)
    np.testing.assert_allclose(older.predict_proba(tmp_path / "a.csv"), older.predict_proba(as_once), atol=1e-5)
