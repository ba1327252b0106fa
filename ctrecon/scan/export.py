"""Scan files of our own, format 1: Data Exchange HDF5 or .npz, with the geometry and the truth."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib import format as npy

from ctrecon.scan import beam
from ctrecon.scan.conventions import OWN_GROUP, SCAN_FORMAT
from ctrecon.scan.scan import Source
from ctrecon.support import files, limits
from ctrecon.support.checks import Array

SUFFIXES = (".h5", ".hdf5", ".npz")


def write_scan(source: Source, slices: range, path: Path) -> None:
    """Some slices of a simulation, as line integrals."""
    fields = beam.fields_of(source.geometry) | {"scan_format": SCAN_FORMAT, "kind": "attenuation", "length_unit": "pixel"}
    with files.atomic(path) as partial:
        (_write_npz if path.suffix.lower() == ".npz" else _write_hdf5)(source, slices, fields, partial)


def _sinograms(source: Source, slices: range) -> Iterator[Array]:
    return (source.read(slice(index, index + 1)).sinogram[:, 0] for index in slices)


def _write_hdf5(source: Source, slices: range, fields: dict[str, Any], path: Path) -> None:
    geometry = source.geometry
    # Through a Python file, a full disk is an ordinary OSError.
    with path.open("wb+") as raw, h5py.File(raw, "w") as file:
        file["implements"] = "exchange"
        file["exchange/theta"] = geometry.angles
        file["exchange/theta"].attrs["units"] = "degrees"
        data = file.create_dataset("exchange/data", (geometry.views, len(slices), geometry.rays), np.float32)
        data.attrs["axes"] = "theta:y:x"
        truth = file.create_dataset(f"{OWN_GROUP}/truth", (len(slices), geometry.size, geometry.size), np.float32)
        for name, value in fields.items():
            file[f"{OWN_GROUP}/{name}"] = value
        for place, sinogram in enumerate(_sinograms(source, slices)):
            data[:, place], truth[place] = sinogram, source.truth(slices[place])


def _write_npz(source: Source, slices: range, fields: dict[str, Any], path: Path) -> None:
    geometry, depth = source.geometry, (len(slices),) if len(slices) > 1 else ()
    limits.require_memory(12.0 * geometry.views * geometry.rays * len(slices), "the scan", "write .h5 instead")
    sinogram = np.stack([part.astype(np.float32) for part in _sinograms(source, slices)], axis=1)
    arrays = fields | {"sinogram": sinogram.reshape(geometry.views, *depth, -1), "angles": geometry.angles, "angle_unit": "deg"}
    with path.open("wb") as file:
        np.savez(file, **arrays)
    with zipfile.ZipFile(path, "a") as archive, archive.open("truth.npy", "w", force_zip64=True) as entry:
        shape = (*depth, geometry.size, geometry.size)
        npy.write_array_header_1_0(entry, {"descr": "<f4", "fortran_order": False, "shape": shape})
        for index in slices:
            entry.write(np.asarray(source.truth(index), "<f4").tobytes())
