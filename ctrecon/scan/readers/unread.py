"""Files that are known and not read. Each is named for what it is, with the way out."""

from pathlib import Path

from ctrecon.scan.readers.contents import Unreadable

_TO_TIFF = "which ctrecon does not read; convert the projections to TIFF, as with Fiji or"
_FITS = f"a FITS file, {_TO_TIFF} astropy"
_EDF = f"an ESRF EDF file, {_TO_TIFF} fabio"
_MARKS = {
    b"version https://git-lfs": "a Git LFS pointer, not the data; run: git lfs pull",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"SIMPLE  =": _FITS,
    b"Octave-1-": "in Octave's binary format; save it with -v7",
    **{
        bytes([0x80, protocol]): "a Python pickle, which is not safe to load; save it as .npz"
        for protocol in range(2, 6)
    },
}
SUFFIXES = {".fits": _FITS, ".fit": _FITS, ".edf": _EDF}


def refuse(path: Path, start: bytes) -> None:
    """Raise if these first bytes are those of such a file."""
    if what := _known(start):
        raise Unreadable(f"{path} is {what}")


def _known(start: bytes) -> str | None:
    if start.lstrip().startswith(b"{") and any(word in start for word in (b"HeaderID", b"ByteOrder", b"EDF_")):
        return _EDF
    return next((what for mark, what in _MARKS.items() if start.startswith(mark)), None)
