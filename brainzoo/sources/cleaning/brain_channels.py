"""The one rule, for every format, by which a channel counts as a brain signal.

It looks at names and types, and never at values, so that a device's next file has the same channels.
"""

import re
from collections import Counter
from collections.abc import Sequence

from brainzoo.data.channels import EEG, FNIRS, HAEMOGLOBIN, INTENSITY, OPTICAL_DENSITY, UNKNOWN, Channel
from brainzoo.data.spellings import SITE, electrode_of

AUXILIARY = "auxiliary"  # the type of a channel that a reader knows to be no brain signal


def _words(*alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{'|'.join(alternatives)})(?![a-z])")


# Each can give a class away without any brain activity. Names are matched word by word, in lower case.
_NEVER = {
    "eyes, heart or muscle": _words(
        r"\w*(?:eog|ecg|ekg|emg)\w*", "^[vh]eo$", "[lr]oc|luc|rlc|chin|blinks?|gaze|pupil|eyes?"
    ),
    "a marker": _words(r"^(?:trig|stim|status|marker)\w*", r"trig(?:ger)?s?|mark(?:er)?s?|events?|sti|sync|photic|ttl"),
    "a counter or a clock": _words(
        r"^counter\w*", "counter|count|cnt|index|packet|package|frame|sequence|time|timestamps?|stamp|clock|dt"
    ),
    "the device's state": _words(
        r"\w*batter\w*",
        "bat|cq|eq|hsi|quality|contact|impedance|resistance|interpolated|valid|validation|rssi|fwbuffersize",
        "head band on|poor signal|signal strength|fit factor|not used|unused",
    ),
    "motion": _words(
        r"^acc\w*|\w*gyro\w*", "acc(?:el(?:erometer)?)?[xyz]?|gyr[xyz]?|mot|motion|magnetometer|quaternion"
    ),
    "a body sensor": _words(
        r"^(?:resp|gsr|ppg)\w*",
        "resp|gsr|eda|ppg|plet|pleth|pulse|temp|temperature|spo|sao|osat|oximet[a-z]+|etco|hr|bpm|heart|ibi",
        "airflow|flow|nasal|thor|thorax|abdo?|abdomen|chest|snore|effort",
    ),
    "an auxiliary input": _words(r"aux\w*", r"ergo?|dc|dif|bp|analog|digital|misc|other|photo(?:diode)?|audio|mic"),
}
# These stay where a file has nothing better, since somebody then means them.
_SECOND_BEST = {
    "a band power or score, made from other channels": _words(
        "delta(?! ?(?:hb|o2hb|hhb))|theta|alpha|beta[lh]?|gamma|pow|attention|meditation|hbt|thb|total ?hb|hb ?diff|tsi"
    ),
    "an EXG input, which may lie anywhere": _words("exg"),
}
_NUMBERED = re.compile(r"(?:eeg[\W_]*)?(?P<stem>\D*?)[\W_]*\d+(?:[-_ ](?:ref|le|avg))?[. ]*")
_ELECTRODE_STEMS = re.compile(r"|[a-il]|r|ch|chan|channel|el|elec|electrode")
_REFERENCE = _words("mastoid|earlobe|ear|[lr]m|[lr]pa|na|nasion|nose|^v?ref$")
# Such as C3', 'EEG P3-G2', 'T8-P8-0' and the 1LA of an equidistant cap.
_LIKE_AN_ELECTRODE = re.compile(rf"(?:eeg[\W_]*)?{SITE}(?![a-z0-9]).*|\d{{1,2}}(?:[lr][a-e]?|z)")
_THE_SIGNAL = re.compile(r"(?:eeg|raw)[\W_]*(?:eeg|raw)?[\W_]*(?:value|\(.*\))?")
_PLACEHOLDER = re.compile(r"[-.\s]+(?:-\d+)?|.*\$[am][12]")  # an empty slot, or a recorder's internal line
_FEWEST_IN_A_SERIES, _LEAST_NAMED = 4, 0.2


def why_left_out(channels: Sequence[Channel], are_chosen: bool = False) -> list[str]:
    """A reason for each channel that is no brain signal, and '' for each that is.

    are_chosen: a person named these channels, and not a device. An unheard-of name is then no reason.
    """
    reasons = ["" if _is_named(each) else _by_name(each, _NEVER) for each in channels]
    for at, channel in enumerate(channels):
        if channel.type == AUXILIARY:
            reasons[at] = reasons[at] or _by_name(channel, _SECOND_BEST) or "no brain signal, by the file's own account"
        elif _PLACEHOLDER.fullmatch(channel.key):
            reasons[at] = "a placeholder"
    for rule in (_second_best, _converted) if are_chosen else (_second_best, _strangers, _converted):
        left = [at for at, reason in enumerate(reasons) if not reason]
        if not all(found := rule([channels[at] for at in left])):
            for at, reason in zip(left, found, strict=True):
                reasons[at] = reason
    return reasons


def are_told_by_name(channels: Sequence[Channel]) -> bool:
    """Whether enough names are those of electrodes or optodes that any other must be something else."""
    count = sum(_recognised(channels))
    return count >= max(2, _LEAST_NAMED * len(channels))


def _is_named(channel: Channel) -> bool:
    is_optical = channel.type in HAEMOGLOBIN or (channel.type in FNIRS and channel.wavelength is not None)
    return channel.type != AUXILIARY and (is_optical or electrode_of(channel.name) is not None)


def _by_name(channel: Channel, kinds: dict[str, re.Pattern[str]]) -> str:
    # 'BatteryPercent' is two words, and 'SpO2' is one.
    spellings = (channel.name, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", channel.name))
    words = [re.sub(r"[\W_]+", " ", each).strip().casefold() for each in spellings]
    return next((kind for kind, pattern in kinds.items() if any(map(pattern.search, words))), "")


def _second_best(channels: Sequence[Channel]) -> list[str]:
    reasons = ["" if _is_named(each) else _by_name(each, _SECOND_BEST) for each in channels]
    # A stray column must not take the place of the only signals that there are.
    has_better = any(_recognised([each for each, reason in zip(channels, reasons, strict=True) if not reason]))
    return reasons if has_better else [""] * len(channels)


def _recognised(channels: Sequence[Channel]) -> list[bool]:
    stems = [found["stem"] if (found := _NUMBERED.fullmatch(each.key)) else None for each in channels]
    counts, has_named = Counter(stems), any(map(_is_named, channels))

    def is_of_a_series(stem: str) -> bool:
        is_long = counts[stem] >= (_FEWEST_IN_A_SERIES if has_named else 2)
        is_stray = has_named and len(stem) == 1 and counts[stem] <= 2  # as E1 and E2 are eyes in a sleep study
        return (bool(_ELECTRODE_STEMS.fullmatch(stem)) and not is_stray) or (
            is_long and not (has_named and stem in ("x", "pol x"))
        )

    return [
        bool(_LIKE_AN_ELECTRODE.fullmatch(each.key) or _THE_SIGNAL.fullmatch(each.key))
        or _is_named(each)
        or each.type not in (EEG, UNKNOWN)
        or (stem is not None and is_of_a_series(stem))
        for each, stem in zip(channels, stems, strict=True)
    ]


def _strangers(channels: Sequence[Channel]) -> list[str]:
    is_told = are_told_by_name(channels)
    return [
        "" if is_known or not is_told or _REFERENCE.search(each.key) else "not named as the electrodes or optodes are"
        for each, is_known in zip(channels, _recognised(channels), strict=True)
    ]


def _converted(channels: Sequence[Channel]) -> list[str]:
    lit = {each.pair for each in channels if each.type in (INTENSITY, OPTICAL_DENSITY)}
    return ["made from light that is there too" * (each.type in HAEMOGLOBIN and each.pair in lit) for each in channels]
