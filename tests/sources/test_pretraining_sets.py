"""The datasets that only the deep encoder learns from, as made-up files in their layouts."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import brainzoo

SIGNAL = np.random.default_rng(0).normal(0, 20, (1100, 19)).round(3)


def test_adhd_children_has_a_label_for_each_child(tmp_path):
    for folder, child in (("ADHD_part1", "v1p"), ("Control_part2", "v41p")):
        (tmp_path / folder).mkdir()
        savemat(tmp_path / folder / f"{child}.mat", {child: SIGNAL})
    data = brainzoo.load_dataset(f"adhd_children:{tmp_path}")
    assert list(zip(data.table["subject"], data.labels, data.onsets, strict=True)) == [
        (child, label, onset) for child, label in (("v1p", "ADHD"), ("v41p", "Control")) for onset in (0, 4)
    ]
    np.testing.assert_array_equal(data.recordings[0].signal, SIGNAL.T)
    savemat(tmp_path / "ADHD_part1" / "v2p.mat", {"v2p": SIGNAL.T})
    with pytest.raises(brainzoo.BrainzooError, match="samples by 19 channels"):
        brainzoo.load_dataset(f"adhd_children:{tmp_path}")


def test_muse_game_reads_numbers_from_text_and_each_round_once(tmp_path):
    for fold in ("fold_0", "fold_1"):
        (tmp_path / fold).mkdir()
        np.savez(tmp_path / fold / "7_2_13.npz", raw=(850 + SIGNAL[:, :4]).astype("S13"))
    data = brainzoo.load_dataset(f"muse_game:{tmp_path}")
    assert [data.table[name].tolist() for name in ("subject", "session", "run", "label")] == [
        ["7"],
        ["2"],
        ["13"],
        [""],
    ]
    np.testing.assert_allclose(data.recordings[0].signal, 1e-6 * (850 + SIGNAL[:, :4].T))
    np.savez(tmp_path / "8_1_1.npz", raw=np.array([print]))
    with pytest.raises(brainzoo.BrainzooError, match="Cannot read the array 'raw'"):
        brainzoo.load_dataset(f"muse_game:{tmp_path}")


def test_uci_pictures_keeps_the_scalp_and_each_trial_once(tmp_path):
    for file, (number, condition) in enumerate([(4, "S2 nomatch,"), (0, "S1 obj"), (4, "S2 nomatch,")]):
        columns = {"name": "co2a1", "trial number": number, "matching condition": condition}
        columns |= {"sensor position": np.repeat(["FP1", "X", "CZ"], 256), "sample num": np.tile(np.arange(256), 3)}
        table = pd.DataFrame(columns | {"sensor value": SIGNAL[:768, number]})
        table.to_csv(tmp_path / f"Data{file}.csv")
    data = brainzoo.load_dataset(f"uci_pictures:{tmp_path}")
    assert (data.labels.tolist(), [each.name for each in data.channels]) == (["first", "other"], ["FP1", "CZ"])
    np.testing.assert_allclose(data.stack(float)[1, 1], 1e-6 * SIGNAL[512:768, 4])
    table[::-1].to_csv(tmp_path / "Data9.csv")
    with pytest.raises(brainzoo.BrainzooError, match=r"Data9\.csv.*samples in order"):
        brainzoo.load_dataset(f"uci_pictures:{tmp_path}")


@pytest.mark.parametrize("name", ["adhd_children", "muse_game", "uci_pictures"])
def test_without_a_folder_it_says_where_the_data_is_published(name):
    with pytest.raises(brainzoo.BrainzooError, match=f"https://.*{name}:FOLDER"):
        brainzoo.load_dataset(name)
