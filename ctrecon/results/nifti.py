"""A volume as a NIfTI file."""

import gzip
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.results.record import VolumeSummary
from ctrecon.support.checks import Array

_AXIAL = "LPS"  # columns to the left, rows to the back and slices to the head: as a DICOM series is read
_DATA = 352  # the place of the first voxel


def write(slices: Iterable[Array], problem: VolumeSummary, path: Path, is_packed: bool) -> None:
    """[i, j, k] is [column, row, slice], with the axis of rotation at zero. One slice is in memory at a time."""
    import nibabel

    rows, columns = problem.shape
    first, stop = problem.slices
    affine = np.diag([0.0, 0.0, 0.0, 1.0])
    sides = (problem.pixel, problem.pixel, problem.slice_spacing)
    for axis, (side, towards) in enumerate(zip(sides, problem.orientation or _AXIAL, strict=True)):
        affine["RASLPI".index(towards) % 3, axis] = side if towards in "RAS" else -side
    affine[:3, 3] = affine[:3, :3] @ [-(columns - 1) / 2, -(rows - 1) / 2, first]
    header: Any = nibabel.Nifti1Header(endianness="<")
    header.set_data_dtype(np.float32)
    header.set_data_shape((columns, rows, stop - first))
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm" if problem.has_lengths else "unknown")
    header.set_data_offset(_DATA)
    with gzip.open(path, "wb", compresslevel=1) if is_packed else path.open("wb") as file:
        file.write(header.binaryblock.ljust(_DATA, b"\0"))
        for image in slices:
            file.write(np.ascontiguousarray(image, "<f4").tobytes())
