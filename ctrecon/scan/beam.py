"""The geometry that the options and the file describe between them."""

from typing import Any

from ctrecon.projection.geometry import FanBeam, Geometry, ParallelBeam
from ctrecon.scan.options import GEOMETRIES, ScanOptions
from ctrecon.support import checks

_FIELDS = ("geometry", "source_distance", "detector_distance", "pitch", "pixel", "center")


def settle(options: ScanOptions, stated: dict[str, Any]) -> dict[str, Any]:
    """Each field from the options, or else from the file. Distances alone make a fan."""
    given = {name: value for name in _FIELDS if (value := getattr(options, name)) not in (None, "auto")}
    fields = {name: value for name, value in stated.items() if name in _FIELDS} | given
    if given.keys() - {"center", "pixel"} and "pixel" not in given:
        fields.pop("pixel", None)  # the file's pixel went with the file's lengths
    fields.setdefault("geometry", "fan" if "source_distance" in fields or "detector_distance" in fields else "parallel")
    if checks.choice("geometry", fields["geometry"], GEOMETRIES) == "parallel":
        options.refuse(("source_distance", "detector_distance"), "is for fan beam")
        return {name: value for name, value in fields.items() if not name.endswith("distance")}
    return fields


def magnification(fields: dict[str, Any]) -> float:
    """Of the settled fields."""
    if fields["geometry"] == "parallel":
        return 1.0
    if not {"source_distance", "detector_distance"} <= fields.keys():
        raise ValueError("a fan needs --source-distance (to the axis) and --detector-distance (from the source)")
    return checks.positive("detector_distance", fields["detector_distance"]) / checks.positive(
        "source_distance", fields["source_distance"]
    )


def build(fields: dict[str, Any], **rest: Any) -> Geometry:
    """The geometry of the settled fields and `rest`."""
    kind, values = fields["geometry"], {name: value for name, value in fields.items() if name != "geometry"}
    if kind == "parallel":
        return ParallelBeam(**values, **rest)
    return FanBeam(detector="arc" if kind == "fan-arc" else "flat", **values, **rest)


def fields_of(geometry: Geometry) -> dict[str, Any]:
    """The inverse of `build`."""
    fields = {"geometry": "parallel", "pitch": geometry.pitch, "pixel": geometry.pixel, "center": geometry.axis}
    if isinstance(geometry, FanBeam):
        fields["geometry"] = "fan-arc" if geometry.detector == "arc" else "fan"
        fields |= {"source_distance": geometry.source_distance, "detector_distance": geometry.detector_distance}
    return fields


def describe(geometry: Geometry, millimetres: bool) -> str:
    """One line for the list of assumptions."""
    fields = fields_of(geometry)
    lengths = [f"{name.replace('_', ' ')} {fields[name]:.6g}" for name in _FIELDS[1:-1] if name in fields]
    return f"geometry: {fields['geometry']} beam, {', '.join(lengths)} ({'mm' if millimetres else 'pixels'})"
