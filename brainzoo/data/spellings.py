"""One form for the many ways in which files spell an EEG electrode. Matching and positions both use it."""

import functools
import re
from typing import NamedTuple

SITE = (
    r"(?:(?:fp|af[pf]?|ff[ct]|fcc|ftt|f[ct]?|ccp|cpp|c[pb]?|ttp|tpp|tp?|ppo|poo|po?|oi?|i|n)(?:\d{1,2}h?|z)"
    r"|(?:a|m|sp|pg)\d{1,2})"
)
_NO_ELECTRODE = r"ref\w*|le|ar|av[ge]?|average|car|cle|vref|cms|gnd|a1\+?a2|m1\+?m2|a12|lm"
_SPELLING = re.compile(
    rf"(?:(?:eeg|raw|pol)[\W_]*)?(?P<site>{SITE})[. ]*"
    rf"(?:[-_:/ ]+(?:eeg[\W_]*)?(?:(?P<against>{SITE})|{_NO_ELECTRODE}))?(?:[ _]eeg)?[. ]*"
)
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_EARS = {"a1": "left", "m1": "left", "a2": "right", "m2": "right"}


class Electrode(NamedTuple):
    site: str  # in lower case, by its name in the 10-5 system
    against: str = ""  # the other electrode, where the name states one

    @property
    def is_bipolar(self) -> bool:
        """An ear or a mastoid is a reference, and not the other half of a pair."""
        return bool(self.against) and self.against not in _EARS

    def is_same_as(self, other: "Electrode") -> bool:
        """'C3-A2' is 'C3', but it is neither 'C3-A1' nor 'C3-Cz'."""
        if self.against and other.against:
            mine, theirs = (_EARS.get(each.against, each.against) for each in (self, other))
            return self.site == other.site and mine == theirs
        return self.site == other.site and not self.is_bipolar and not other.is_bipolar


@functools.lru_cache(maxsize=4096)
def electrode_of(name: str) -> Electrode | None:
    """'Fc5.', 'EEG FC5-REF' and 'RAW_FC5' are one electrode, and T3 is T7. None for a name that is no electrode's."""
    if not (found := _SPELLING.fullmatch(name.strip().casefold())):
        return None
    return Electrode(*(_OLD_NAMES.get(each, each) for each in (found["site"], found["against"] or "")))
