"""SI prefixes, as files spell them."""

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_SPELLINGS = {
    "\N{MICRO SIGN}": "u",
    "\N{GREEK SMALL LETTER MU}": "u",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "nano": "n",
}
_BASES = {
    "V": ("volts", "volt", "v"),
    "M": ("molar", "mol/l", "mol", "m"),
    "m": ("metres", "meters", "metre", "meter", "m"),
    "s": ("seconds", "second", "sec", "s"),
}


def to_si(unit: str | None, base: str) -> float | None:
    """What to multiply by to get from `unit` to `base` (V, M, m or s). None if it is no such unit."""
    spelt = (unit or "").replace(" ", "").lower()
    for spelling, prefix in _SPELLINGS.items():
        spelt = spelt.replace(spelling, prefix)
    return next((_PREFIXES.get(spelt.removesuffix(name)) for name in _BASES[base] if spelt.endswith(name)), None)
