"""One file, in any format, to a dataset."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from brainzoo.common.errors import BrainzooError, listing, without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.sources.cleaning.contents import Reading, to_dataset
from brainzoo.sources.opening.sidecars import names_a_column, with_sidecars
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.unused_options import OF_FORMATS, notify_of_unused

_VENDORS = "formats.vendors:read"
# Imported when needed, since some bring slow libraries.
READERS = {
    ".snirf": "formats.snirf:read",
    ".nirs": "formats.homer:read",
    ".xdf": "formats.xdf:read",
    ".npz": "opening.arrays:read_npz",
    **dict.fromkeys((".h5", ".hdf5"), "formats.hdf5:read_trials"),
    **dict.fromkeys((".csv", ".tsv"), "formats.signal_table:read"),
    **dict.fromkeys((".edf", ".bdf", ".vhdr", ".set", ".cnt", ".fif", ".fif.gz", ".gdf"), _VENDORS),
    ".txt": "formats.signal_table:read",
    ".mat": "formats.matlab:read",
    ".npy": "formats.npy:read",
}
# Of `OF_FORMATS`, those that each reader takes. Any continuous recording also takes a table of events.
_HONOURED = {
    "formats.snirf:read": ("sfreq", "time_unit"),
    "formats.homer:read": ("sfreq", "time_unit"),
    "formats.xdf:read": ("markers", "zero_is_event", "stream", "allow_truncated"),
    "opening.arrays:read_npz": ("sfreq", "axes"),
    "formats.hdf5:read_trials": ("sfreq", "axes"),
    "formats.npy:read": ("sfreq", "axes"),
    "formats.signal_table:read": ("markers", "zero_is_event", "sfreq", "time_unit", "allow_truncated", "axes"),
    "formats.matlab:read": ("markers", "zero_is_event", "sfreq", "axes", "variables"),
    _VENDORS: ("markers", "allow_truncated"),
}
HOW_TO_GET_IT_IN = (
    "For any other, export EDF, SNIRF or CSV from the device's program. Or open it in Python and give load_dataset an "
    "MNE Raw or Epochs, or an array (trial, channel, time) with its sfreq."
)
_SIGNATURES = {
    b"\x89HDF": ("HDF5, as .snirf and .h5 are", (".snirf", ".h5", ".hdf5")),
    b"PK\x03\x04": ("a zip archive, as .npz is", (".npz",)),
    b"\x93NUMPY": ("one NumPy array, as .npy is", (".npy",)),
    b"XDF:": ("XDF", (".xdf",)),
    b"MATLAB": ("a MATLAB file, as .mat, .nirs and .set are", (".mat", ".nirs", ".set")),
    b"\xffBIOSEMI": ("BDF", (".bdf",)),
    b"GDF ": ("GDF", (".gdf",)),
    b"0       ": ("EDF", (".edf",)),
    b"version https://git-lfs": ("a Git LFS pointer, whose data `git lfs pull` fetches", ()),
}


def suffix_of(path: Path) -> str | None:
    return next((suffix for suffix in READERS if path.name.lower().endswith(suffix)), None)


def is_nirx_folder(path: Path) -> bool:
    return path.is_dir() and any(path.glob("*.wl1"))


def recording_of(path: Path) -> Path:
    """The file or folder to read, where `path` is another part of the same recording."""
    if path.suffix.lower() in (".wl1", ".wl2", ".hdr") and is_nirx_folder(path.parent):
        return path.parent
    header = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}.get(path.suffix.lower())
    return path.with_suffix(header) if header and path.with_suffix(header).exists() else path


def read_file(path: Path, options: ReadOptions) -> Dataset:
    """Events keep the names that the file gives them."""
    try:
        module, _, function = (reader := _choose_reader(path)).partition(":")
        found = _read_with(getattr(import_module(f"brainzoo.sources.{module}"), function), path, options)
        honoured = [*_HONOURED[reader], *["sample_width"] * (suffix_of(path) == ".cnt")]
        if isinstance(found, Reading):
            own_events, found = found.events, with_sidecars(found, path, options)
            honoured += ["events_table", *["markers", "onsets", "events_start"] * (found.events is not own_events)]
        notify_of_unused(options, f"a {suffix_of(path) or 'NIRx'} file like this", OF_FORMATS, honoured)
        return to_dataset(found, path.name, options) if isinstance(found, Reading) else found
    except BrainzooError as error:
        if str(path) in str(error):
            raise
        raise BrainzooError(f"Cannot read {path}: {error}") from error
    except Exception as error:  # libraries fail on a damaged file in every way there is
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise BrainzooError(
            f"Cannot read {path}: it is damaged, cut off, or not what its name says ({cause})."
        ) from error


def _read_with(read: Callable[..., Reading | Dataset], path: Path, options: ReadOptions) -> Reading | Dataset:
    try:
        return read(path, options)
    except BrainzooError as error:
        if str(options.markers) not in str(error) or not names_a_column(path, options):
            raise
    return read(path, options.model_copy(update={"markers": None}))


def read_deferred(path: Path, options: ReadOptions) -> Dataset:
    """As `read_file`, but the signal stays on disk until it is needed."""
    data, path = read_file(path, options), path.absolute()
    stamp = _stamp_of(path)

    def is_unchanged() -> bool:
        return _stamp_of(path) == stamp

    def again(index: int) -> Recording:
        with without_notices():
            return read_file(path, options).recordings[index]

    deferred = (each.deferred(partial(again, at), is_unchanged) for at, each in enumerate(data.recordings))
    return replace(data, recordings=tuple(deferred))


def _stamp_of(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None


def _choose_reader(path: Path) -> str:
    if path.is_dir():
        return _VENDORS
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise BrainzooError("it is empty.")
    suffix = suffix_of(path)
    if suffix is None:
        raise BrainzooError(f"the readable kinds are {listing(READERS, 30)}, and NIRx folders. {HOW_TO_GET_IT_IN}")
    for signature, (description, suffixes) in _SIGNATURES.items():
        if start.startswith(signature) and suffix not in suffixes:
            raise BrainzooError(
                f"its extension does not fit its content, which is {description}. "
                f"The readable kinds are {listing(READERS, 30)}."
            )
    is_hitachi = suffix == ".csv" and start.splitlines()[0].rstrip(b",") == b"Header"
    return _VENDORS if is_hitachi else READERS[suffix]
