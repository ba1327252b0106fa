"""Files that are known and not read. Each is named for what it is, with the way out."""

import struct
from pathlib import Path

from ctrecon.scan.readers.contents import Unreadable

_TO_TIFF = "which ctrecon does not read; convert the projections to TIFF, as with Fiji or"
_DICOM = f"a DICOM file, {_TO_TIFF} pydicom. Most DICOM files hold finished slices, and no projections"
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
SUFFIXES = {".dcm": _DICOM, ".ima": _DICOM, ".fits": _FITS, ".fit": _FITS, ".edf": _EDF}


def refuse(path: Path, start: bytes) -> None:
    """Raise if these first bytes are those of such a file."""
    if what := _known(start) or (start[:2] in (b"\x08\0", b"\x02\0") and SUFFIXES.get(path.suffix.lower())):
        raise Unreadable(f"{path} is {what}")


def _known(start: bytes) -> str | None:
    if start[128:132] == b"DICM":  # its first 128 bytes are free, and often those of a TIFF
        return _DICOM
    if start.lstrip().startswith(b"{") and any(word in start for word in (b"HeaderID", b"ByteOrder", b"EDF_")):
        return _EDF
    if any(_is_matlab_4(start, order) for order in "<>"):
        return "a MATLAB v4 file, which ctrecon does not read; load it and save it with -v7"
    return next((what for mark, what in _MARKS.items() if start.startswith(mark)), None)


def _is_matlab_4(start: bytes, order: str) -> bool:
    """It has no mark, but opens with a type code, two lengths, a flag, and a name with its length."""
    code, _, _, is_complex, length = struct.unpack(order + "5I", start[:20].ljust(20, b"x"))
    name = start[20 : 20 + length] if length < 65 else b""
    return code < 1053 and is_complex < 2 and name.endswith(b"\0") and name[:-1].decode("latin-1").isidentifier()
