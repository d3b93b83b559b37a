"""The annotations or the log that belong to a recording, where no events table does."""

import re
from collections.abc import Collection
from pathlib import Path

from brainzoo.sources.formats import edf
from brainzoo.sources.logs import annotations, bcipy, psychopy
from brainzoo.sources.logs.reading import head_of

_OF_ANNOTATIONS = re.compile(r"[-_ .]*(hypnogram|annot\w*|events?|(sleep)?[-_]?(scoring|stages?))$")


def find_log(path: Path, stems: Collection[str], beside: dict[str, Path], is_alone: bool) -> Path | None:
    """beside: the files of its folder, by their names in lower case. is_alone: it is the folder's one recording."""
    stems = [stem.casefold() for stem in stems]
    if path.name.casefold() == bcipy.SIGNAL_FILE and bcipy.TRIGGERS_FILE in beside:
        return beside[bcipy.TRIGGERS_FILE]
    named = [beside[name] for stem in stems for end in annotations.MNE_ENDINGS if (name := stem + end) in beside]
    edfs = [each for each in beside.values() if each.suffix.lower() in (".edf", ".bdf") and each != path]
    named += [each for each in edfs if (is_alone or _is_named_after(each, stems)) and edf.holds_only_annotations(each)]
    logs = [each for each in beside.values() if each.stem.casefold() in stems or is_alone]
    tables, texts = list(filter(is_psychopy_table, logs)), list(filter(_is_psychopy_log, logs))
    return next((found[0] for found in (named, tables, texts) if len(found) == 1), None)


def is_log(path: Path) -> bool:
    """Of the files that look like recordings by their extension."""
    if path.name.casefold() != bcipy.SIGNAL_FILE and path.suffix.lower() == ".csv":
        is_of_a_speller = all((path.parent / name).is_file() for name in (bcipy.SIGNAL_FILE, bcipy.TRIGGERS_FILE))
        if is_of_a_speller or is_psychopy_table(path):
            return True
    return path.name.lower().endswith(annotations.MNE_ENDINGS) or edf.holds_only_annotations(path)


def is_psychopy_table(path: Path) -> bool:
    header = head_of(path).partition("\n")[0] if path.suffix.lower() == ".csv" and path.is_file() else ""
    return "psychopyVersion" in header and (".started" in header or "thisRow.t" in header)


def _is_psychopy_log(path: Path) -> bool:
    return path.suffix.lower() == ".log" and path.is_file() and psychopy.starts_like_a_log(head_of(path))


def _is_named_after(path: Path, stems: Collection[str]) -> bool:
    """In Sleep-EDF, the last letter before '-Hypnogram' is the scorer's."""
    own = _OF_ANNOTATIONS.sub("", path.stem.casefold())
    scored = [stem.removesuffix("-psg")[:-1] for stem in stems if re.fullmatch(r"s[ct]\d{4}\w0-psg", stem)]
    return own in {re.sub(r"[-_ ]psg$", "", stem) for stem in stems} or own[:-1] in scored
