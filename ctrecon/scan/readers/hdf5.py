"""HDF5 files, MATLAB v7.3's among them."""

import contextlib
import importlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ctrecon.scan.readers import probe
from ctrecon.scan.readers.contents import Contents, Form, Key, Stored, damaged, reading
from ctrecon.support import limits
from ctrecon.support.checks import Array

_DEEPEST = 12
_LONGEST_TEXT = 10_000


def read(path: Path) -> Contents:
    """List the file. Each later read opens it again, so that no handle is held."""
    if cause := probe.failure(path, "h5py", min(limits.free_memory(), 4e9)):
        raise damaged(path, "HDF5", cause)
    with contextlib.suppress(ImportError):
        importlib.import_module("hdf5plugin")  # registers more compression filters
    with path.open("rb") as start:
        matlab = start.read(6) == b"MATLAB"
    contents = Contents(Form.MATLAB_7 if matlab else Form.HDF5)
    with reading(path, contents.form), _open(path) as file:
        _list(file, "", path, contents, [file.id])
    return contents


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path)
    except OSError:  # the file system may have no locks
        return h5py.File(path, locking=False)


def _list(group: h5py.Group, prefix: str, path: Path, contents: Contents, parents: list[Any]) -> None:
    for key in group:
        name, item = f"{prefix}{key}", group.get(key)
        if item is None:
            link = group.get(key, getlink=True)
            if not isinstance(link, h5py.ExternalLink | h5py.SoftLink):
                raise damaged(path, contents.form, f"{name} cannot be opened")
            target = getattr(link, "filename", link.path)
            contents.missing[name] = f"{name} in {path} is a link to {target}, which is missing; put it back"
        elif isinstance(item, h5py.Dataset):
            _add(item, name, path, contents)
        elif isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            contents.matrices[name] = lambda name=name: _sparse(path, name)  # type: ignore[misc]
        elif isinstance(item, h5py.Group) and item.id not in parents and len(parents) < _DEEPEST and key != "#refs#":
            _list(item, name + "/", path, contents, [*parents, item.id])


def _add(dataset: h5py.Dataset, name: str, path: Path, contents: Contents) -> None:
    attrs = {
        key: _text(dataset.attrs[key]) for key in ("units", "unit", "axes", "MATLAB_class") if key in dataset.attrs
    }
    if not dataset.size or "MATLAB_empty" in dataset.attrs:
        return
    if obstacle := _obstacle(dataset):
        contents.missing[name] = f"{name} in {path} {obstacle}"
    elif attrs.get("MATLAB_class") == "char":
        if dataset.size <= _LONGEST_TEXT:
            contents.texts[name] = "".join(map(chr, dataset[()].ravel()))
    elif h5py.check_string_dtype(dataset.dtype):
        if dataset.size == 1 and dataset.dtype.itemsize <= _LONGEST_TEXT:
            contents.texts[name] = _text(dataset[()])
    elif dataset.dtype.kind in "biufc":
        order = -1 if contents.form is Form.MATLAB_7 else 1  # MATLAB stores its axes reversed

        def fetch(key: Key) -> Array:
            with reading(path, contents.form), _open(path) as file:
                values = np.asarray(file[name][key[::order]])
            return values.T if order < 0 else values

        contents.arrays[name] = Stored(f"{name} in {path}", dataset.shape[::order], dataset.dtype, fetch, attrs)


def _obstacle(dataset: h5py.Dataset) -> str | None:
    """Why a dataset cannot be read. HDF5 itself would return zeros for a virtual one whose source is gone."""
    settings = dataset.id.get_create_plist()
    for code, _, _, label in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            return f"needs the HDF5 compression filter {code} {_text(label)}; run: pip install hdf5plugin"
    folder = Path(dataset.file.filename).parent
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        linked = Path(source.file_name)
        if source.file_name != "." and not any(p.exists() for p in (folder / linked, folder / linked.name, linked)):
            return f"draws on the linked file {linked}, which is missing; put it beside this one"
    return None


def _sparse(path: Path, name: str) -> sparse.csc_array:
    with reading(path, "MATLAB v7.3"), _open(path) as file:
        group = file[name]
        limits.require_memory(40.0 * max(part.size for part in group.values()), name, "use a smaller system")
        shape = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)
        if "data" not in group:
            return sparse.csc_array(shape)
        return sparse.csc_array(tuple(group[part][()] for part in ("data", "ir", "jc")), shape=shape)


def _text(value: Any) -> str:
    parts = (part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in np.ravel(value))
    return ":".join(parts)
