"""What Octave's `save` writes by default: each variable as text, under lines such as "# name: A"."""

import re
from pathlib import Path

import numpy as np
import scipy

from ctrecon.scan.readers.contents import Contents, Form, dense_vector, in_memory, reading
from ctrecon.support import matrices

MARK = re.compile(r"(?m)^[#%] name: .*\n[#%] type: ")


def read(text: str, path: Path) -> Contents:
    """Real scalars, ranges, arrays, sparse matrices and strings. The fields of a struct are listed by themselves."""
    contents = Contents(Form.OCTAVE)
    for block in re.split(r"(?m)^[#%] name: ", text)[1:]:
        name, *lines = map(str.strip, block.splitlines())
        fields = dict(re.findall(r"(?m)^[#%] (\w+): *(.*?)\s*$", block))
        kind = fields.get("type", "")
        body = " ".join(line for line in lines if line[:1] not in "#%")
        if "complex" in kind:
            contents.missing[name] = f"{name} in {path} holds complex numbers; save its real part"
        elif kind.endswith("string"):
            contents.texts[name] = body
        elif re.search("(matrix|scalar|range|bool)$", kind):
            with reading(path, "Octave text"):
                _add(name, kind, fields, np.array(body.replace("NA", "nan").split(), float), path, contents)
    return contents


def _add(name: str, kind: str, fields: dict[str, str], numbers: np.ndarray, path: Path, contents: Contents) -> None:
    if "sparse" in kind:
        shape = (int(fields["rows"]), int(fields["columns"]))
        entries = numbers.reshape(int(fields["nnz"]), 3)
        matrices.check_shape(*shape, len(entries))
        matrix = scipy.sparse.coo_array((entries[:, 2], entries[:, :2].T.astype(int) - 1), shape=shape)
        if min(shape) > 1:
            contents.matrices[name] = lambda: matrix
            return
        numbers = dense_vector(matrix, name)
    elif kind.endswith("range"):
        first, last, step = numbers[:3]
        matrices.check_shape(count := int((last - first) / step + 1e-9) + 1, 1, count)
        numbers = first + step * np.arange(count)
    elif "diagonal" in kind or "permutation" in kind:  # just the diagonal is written, or the place of each 1
        shape = (int(fields.get("rows") or fields["size"]), int(fields.get("columns") or fields["size"]))
        matrices.check_shape(*shape, len(numbers))
        in_order = np.arange(min(shape))
        values, other = (numbers, in_order) if "diagonal" in kind else (np.ones(len(in_order)), numbers.astype(int) - 1)
        places = (other, in_order) if fields.get("orient") == "c" else (in_order, other)
        matrix = scipy.sparse.coo_array((values, places), shape=shape)
        contents.matrices[name] = lambda: matrix
        return
    elif "ndims" in fields:
        axes = int(fields["ndims"])
        numbers = numbers[axes:].reshape(numbers[:axes].astype(int), order="F")
    elif "rows" in fields:
        numbers = numbers.reshape(int(fields["rows"]), int(fields["columns"]))
    contents.arrays[name] = in_memory(f"{name} in {path}", numbers)
