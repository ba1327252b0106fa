"""The files of particular instruments: the Helsinki structs, Zeiss, Nikon and Bruker scans, and MRC tilt series."""

from dataclasses import replace

import numpy as np

from ctrecon.scan.beam import Beam, cone
from ctrecon.scan.conventions.found import Found, millimetres, with_pitch
from ctrecon.scan.readers.contents import ONLY, Contents, Form, Stored, in_memory
from ctrecon.support.notes import Note

_DEGREES = {"units": "degrees"}
_CONE = 1  # Zeiss's code; its zone-plate microscopes have parallel rays


def helsinki(contents: Contents, chosen: Stored | None) -> Found | None:
    """CtData. Its 3-D sinogram is [column, view, row]."""
    if not (data := chosen or contents.find("sinogram")):
        return None
    struct = contents.beside(data)
    if not (source := struct.number("parameters/distanceSourceOrigin")):
        return None
    factor = millimetres(struct.text("parameters/distanceUnit") or "mm") or 1.0

    def length(*names: str) -> float | None:
        return factor * (struct.number(*(f"parameters/{name}" for name in names)) or 0) or None

    is_cone = sum(length > 1 for length in data.shape) > 2
    beam = Beam(
        geometry="cone" if is_cone else "fan",
        source_distance=factor * source,
        detector_distance=length("distanceSourceDetector"),
        pitch=length("pixelSizePost", "pixelSize"),
        pixel=length("effectivePixelSizePost"),
    )
    data = replace(data, attrs={"axes": "ray:view:slice"}) if is_cone else data
    angles = struct.find("parameters/angles")
    found = Found("Helsinki CtData", data, angles and replace(angles, attrs=_DEGREES), beam=beam, kind="attenuation")
    return replace(found, millimetres=True, direction_stated=True)


def zeiss(contents: Contents, chosen: Stored | None) -> Found | None:
    """PixelSize is in micrometres at the axis. The distances are in mm from the axis, the source's with a minus."""
    if contents.form is not Form.TXRM:
        return None
    angles = replace(contents.arrays["Angles"], attrs=_DEGREES)
    found = Found("", contents.arrays[ONLY], angles, contents.find("flat"), kind="counts", one_frame_a_view=True)
    pixel = max(contents.number("PixelSize") or 0, 0) / 1000
    source, behind = (abs(contents.number(name) or 0) for name in ("StoRADistance", "DtoRADistance"))
    if not (pixel and source and contents.number("XrayGeometry") in (None, _CONE)):
        return with_pitch(found, pixel)
    beam = Beam(geometry="cone", source_distance=source, detector_distance=source + behind)
    return with_pitch(replace(found, beam=beam), pixel * (source + behind) / source)


def tilt_series(contents: Contents, chosen: Stored | None) -> Found | None:
    """One section a tilt."""
    if contents.form is not Form.MRC:
        return None
    return with_pitch(
        Found("", contents.arrays[ONLY], contents.find("angles"), one_frame_a_view=True), contents.number("pitch")
    )


def nikon(contents: Contents, chosen: Stored | None) -> Found | None:
    """The frames are divided by a flat already, and scaled so that air reads WhiteLevel. Lengths are in mm."""
    if contents.texts.get("scanner") != "Nikon":
        return None
    source, detector = (_field(contents, name) for name in ("SrcToObject", "SrcToDetector"))
    beam = cone(source, detector, _field(contents, "DetectorPixelSizeX")[1], contents.number("DetectorPixelSizeY"))
    first, step = contents.number("InitialAngle") or 0, _field(contents, "AngularStep")[1]
    found = _turned(contents, "Projections", first, step, beam)
    if white := contents.number("WhiteLevel"):
        found = replace(found, flat=in_memory("WhiteLevel", np.full((1, *found.data.shape[1:]), white, np.float32)))
    if offset := contents.number("DetectorOffsetY"):
        text = (
            f"DetectorOffsetY ({offset:g} mm) is not applied; --center-row sets the row that is level with the source"
        )
        found = replace(found, notes=(Note("geometry", text, "warning"),))
    return found


def bruker(contents: Contents, chosen: Stored | None) -> Found | None:
    """The pixel's size is that at the axis. The optical axis is taken to be counted from the bottom row."""
    if contents.texts.get("scanner") != "Bruker":
        return None
    source, detector = (_field(contents, f"{name} to Source (mm)") for name in ("Object", "Camera"))
    beam = cone(source, detector, None, None)
    beam = replace(beam, pitch=_field(contents, "Image Pixel Size (um)")[1] / 1000 * beam.magnification)
    if (line := contents.number("Optical Axis (line)")) is not None:
        beam = replace(beam, center_row=contents.arrays[ONLY].shape[1] - 1 - line)
    return _turned(contents, "Number Of Files", 0, _field(contents, "Rotation Step (deg)")[1], beam)


def _field(contents: Contents, name: str) -> tuple[str, float]:
    if (value := contents.number(name)) is None:
        raise ValueError(f"the scanner's file has no number for {name}; restore the line, or copy the file again")
    return name, value


def _turned(contents: Contents, count: str, first: float, step: float, beam: Beam) -> Found:
    """Frames at even steps. A last one may repeat the first."""
    data, stated = contents.arrays[ONLY], contents.number(count)
    if stated and not 0 <= data.shape[0] - stated <= 1:
        raise ValueError(f"{count} is {stated:g}, but there are {data.shape[0]} frames; restore the folder")
    angles = replace(in_memory("the angles", first + step * np.arange(data.shape[0])), attrs=_DEGREES)
    found = Found(contents.texts["scanner"], data, contents.find("angles") or angles, beam=beam, kind="counts")
    return replace(found, millimetres=True, one_frame_a_view=True)
