"""A table of ellipses as a phantom, with the columns of MATLAB's `phantom`."""

import re
from pathlib import Path

import numpy as np

from ctrecon.scan.readers import text
from ctrecon.scan.readers.contents import ONLY, Contents, Form, Stored
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from phantoms import Ellipse

_COLUMNS = "value, the half-axes along x and y, the centre's x and y, and degrees anticlockwise"
_HEADINGS = (
    r"A$|(?i:val|inten|dens|gr[ae]y|rho|mu|amp|att|hu)",
    r"a$|(?i:(semi|half|rad|ax).*(x|a|major)$|rx$|major)",
    r"(?i:b$|(semi|half|rad|ax).*(y|b|minor)$|ry$|minor)",
    r"(?i:(c|cent(re|er))?x(0|c|cent(re|er))?$)",
    r"(?i:(c|cent(re|er))?y(0|c|cent(re|er))?$)",
    r"(?i:phi|theta|ang|rot|deg|alpha)",
)
_MOST = 2000
_FARTHEST = 2.0  # a centre or a half-axis, where the image is [-1, 1]


def find(contents: Contents, stored: Stored) -> tuple[tuple[Ellipse, ...], list[Note]] | None:
    """The ellipses that an array of six columns lists, and how they were read. None if it is a picture."""
    notes = contents.notes
    if is_text := contents.form is Form.TEXT:
        whole = text.read_whole(contents.paths[0])
        stored, notes = whole.arrays[ONLY], whole.notes
    if len(stored.shape) != 2 or stored.shape[0] > _MOST or stored.shape[1] not in (5, 6, 7):
        return None
    table = stored.read().astype(float)
    headings = stored.attrs.get("header", "").split("\t")
    if table.shape[1] == 5:
        if is_text and len(table) != 5 and not _fault(table):
            raise ValueError(f"{Path(stored.name).name} has five columns, and a table of ellipses has six: {_COLUMNS}")
        return None
    if table.shape[1] == 7:
        if not (is_text and np.all(np.diff(table[:, 0]) == 1) and table[0, 0] in (0, 1)):
            return None
        table, headings = table[:, 1:], headings[1:]
    order = _order(headings)
    table = table[:, order or range(6)]
    fault = _fault(table)
    if len(table) == 6 and not order and (fault or not is_text):  # a picture may be 6 pixels a side
        return None
    if fault and is_text:
        raise ValueError(
            f"{Path(stored.name).name} has the six columns of a table of ellipses ({_COLUMNS}), but {fault}"
        )
    if fault:
        return None
    reason = "its columns are as headed" if order else f"its columns are taken as {_COLUMNS}"
    return tuple(Ellipse(*row) for row in table.tolist()), [
        *notes,
        Note("ellipses", f"a table of {len(table)}; {reason}"),
    ]


def _order(headings: list[str]) -> list[int] | None:
    """The place of each of the six columns, if the headings tell them all."""
    words = [re.sub(r"[(\[].*|[\W_]", "", heading) for heading in headings]
    places = [[place for place, word in enumerate(words) if re.match(pattern, word)] for pattern in _HEADINGS]
    order = [found[0] for found in places if len(found) == 1]
    return order if sorted(order) == list(range(6)) else None


def _fault(table: Array) -> str | None:
    faults = {
        "a cell is empty or not finite": ~np.isfinite(table).all(axis=1),
        "a half-axis is not above zero": (table[:, 1:3] <= 0).any(axis=1),
        "its lengths are not on the scale of -1 to 1; divide them by half the image's width": (
            np.abs(table[:, 1:5]) > _FARTHEST
        ).any(axis=1),
    }
    return next((f"in ellipse {rows.argmax() + 1} {fault}" for fault, rows in faults.items() if rows.any()), None)
