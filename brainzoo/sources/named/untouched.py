"""The fifth of each dataset's people that checkpoints leave alone, so that anybody can repeat their scores."""

import numpy as np

from brainzoo.data.dataset import Dataset

# They are named one by one, since a local copy may hold only some of a dataset's people.
_CHILDREN = (
    "v10p v19p v25p v31p v36p v41p v46p v51p v56p v107 v112 v117 v125 v134 v149 v181 v200 v215 v236 v254 v279 v298 "
    "v304 v309"
)
UNTOUCHED = {
    "adhd_children": tuple(_CHILDREN.split()),
    "eegmat": tuple(f"Subject{number:02}" for number in range(4, 36, 5)),
    "eegmmidb": tuple(f"S{number:03}" for number in range(81, 110)),
    "finemi": ("5", "13", "17"),
    "muse_game": tuple(str(number) for number in range(5, 70, 5)),
    "openfnirs": tuple(
        f"{number:03}" for number in (5, 12, 17, 22, 27, 32, 37, 42, 48, 53, 59, 65, 70, 76, 82, 87, 93, 98, 103, 109)
    ),
    "sam40": tuple(str(number) for number in range(5, 41, 5)),
    "ssvep_exo": ("subject06", "subject12"),
    "thielen2021": ("5",),
    "tufts_fnirs2mw": ("24", "36", "43", "48", "55", "62", "69", "74", "80", "85", "94"),
    "uci_pictures": ("co2a0000370", "co2c0000338", "co2c0000344"),
}


def split_untouched(data: Dataset) -> tuple[Dataset, Dataset]:
    """The rows to learn from, and those to leave. Any other dataset leaves every fifth of its people."""
    left = UNTOUCHED.get(data.origin.name, data.subjects[4::5])
    is_left = np.isin(data.table["subject"], left)
    return data[~is_left], data[is_left]
