"""The raw stack: the stored arrays with their axes named, and an angle for each view that is used."""

from dataclasses import dataclass

import numpy as np

from ctrecon.scan import angles, layout
from ctrecon.scan.conventions import Found
from ctrecon.scan.layout import Stack
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.readers import folder
from ctrecon.scan.readers.contents import Contents, Form
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note


@dataclass(frozen=True, eq=False)
class RawStack:
    """`views` chooses among those of `data`, and `degrees` are their angles."""

    data: Stack
    views: slice | Array
    degrees: Array
    flat: Stack | None
    dark: Stack | None
    mask: Stack | None
    notes: list[Note]


def arranged(found: Found, contents: Contents, name: str, options: ScanOptions, span: float) -> RawStack:
    """Settle the layout and the views. With no angles, they are spread over `span` degrees."""
    is_folder, stored = contents.form is Form.FOLDER, None if options.span or options.endpoint else found.angles
    degrees, said = angles.read(stored, options) if stored else (None, [])
    count = options.views if degrees is None else len(degrees)
    data, note = layout.arrange(found.data, options.layout, count, is_folder or found.one_frame_a_view)
    notes, (views, _, rays) = [note], data.shape
    if is_folder and data.names[0] == "view" and folder.NUMBERING in contents.arrays:
        degrees, gaps = _across_gaps(contents.arrays[folder.NUMBERING].read(), degrees, name)
        notes = gaps + notes
    if degrees is not None and len(degrees) != views:
        raise ValueError(
            f"there are {len(degrees)} angles but {views} views in {name}, of shape {found.data.shape}; "
            "give one angle for each view, or name the axes with --layout"
        )
    too_many = options.views is not None and (options.views > views or (degrees is None and options.views != views))
    if too_many or options.rays not in (None, rays):
        flag, asked = ("views", options.views) if too_many else ("rays", options.rays)
        raise ValueError(
            f"--{flag} is {asked}, but {name} has {views} views of {rays} rays; leave it out, "
            "or add --phantom if this is a picture to scan"
        )
    if degrees is None:
        reason = "evenly spaced" if options.span else "assumed, as none are stored; set --angles or --span"
        degrees, said = angles.evenly(views, span, options, reason)
    chosen: slice | Array = slice(None)
    if options.views and options.views < views:
        chosen = np.sort(np.argsort(degrees, kind="stable")[np.arange(options.views) * views // options.views])
        said.append(Note("views", f"{options.views} of the {views}, evenly spread"))
    sides = ((found.flat, "flat"), (found.dark, "dark"), (found.mask, "mask"))
    flat, dark, mask = (layout.beside(side, data, role) if side else None for side, role in sides)
    return RawStack(data, chosen, degrees[chosen], flat, dark, mask, notes + said)


def _across_gaps(numbers: Array, degrees: Array | None, name: str) -> tuple[Array | None, list[Note]]:
    """The angles of a folder's frames, if their numbering has gaps."""
    steps = np.diff(numbers)
    if not (gaps := np.flatnonzero(steps > 1.5 * steps.min())).size:
        return degrees, []
    gap = f"the numbering in {name} jumps from {numbers[gaps[0]]:g} to {numbers[gaps[0] + 1]:g}"
    places = np.round((numbers - numbers[0]) / steps.min()).astype(int)
    if degrees is None or len(degrees) not in (len(numbers), places[-1] + 1):
        raise ValueError(
            f"{gap}, a gap: {len(numbers)} frames of {places[-1] + 1}. Restore the missing ones, or give "
            "--angles with one angle for each frame that is there"
        )
    note = Note("folder", f"{gap}, a gap; using the angles of the {len(numbers)} frames that are there", "warning")
    return degrees if len(degrees) == len(numbers) else degrees[places], [note]
