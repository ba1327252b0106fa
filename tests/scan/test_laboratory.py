"""The text files of laboratory scanners, beside frames of a ball."""

from pathlib import Path

import cone
import numpy as np
import pytest
import tifffile

import ctrecon

NIKON = """[XTekCT]
SrcToObject={source}
SrcToDetector={detector}
DetectorPixelSizeX=0.1
DetectorPixelSizeY=0.1
WhiteLevel=60000.0
Projections=36
InitialAngle=0
AngularStep=10
"""
BRUKER = """[Acquisition]
Number Of Files=  36
Object to Source (mm)={source}
Camera to Source (mm)={detector}
Image Pixel Size (um)=50
Rotation Step (deg)=10.000
"""
WAYGATE = """[Geometry]
FDD={detector}
FOD={source}
VoxelSizeX=0.05
cy=19.5
Tilt=0.0

[CT]
NumberImages=36
RotationSector=360.0
"""
CTDATA = "Projections\tFrames per projection\tExposure(ms)\n36\t1\t500\nProjection\tAngle(deg)\tTime(s)\n"
SCAN = cone.scan(40, 36, 0, ellipsoids=cone.BALL)


def written(name, text, order=range(36), magnification=2):
    Path("scan").mkdir(exist_ok=True)
    for number, view in enumerate(order):
        tifffile.imwrite(f"scan/a_{number:04}.tif", (60000 * np.exp(-SCAN["sinogram"][view])).astype("u2"))
    sheet, source = Path("scan", name), SCAN["source_distance"]
    sheet.write_text(text.format(source=source, detector=magnification * source))
    return sheet


@pytest.mark.parametrize(
    ("name", "text", "field"),
    [("a.xtekct", NIKON, "SrcToDetector"), ("a.log", BRUKER, "Camera to Source"), ("a.pca", WAYGATE, "FDD")],
)
def test_a_scanners_own_file(cli, name, text, field):
    for given in (written(name, text), "scan"):
        image = ctrecon.reconstruct(given, slice=16).image
        assert np.linalg.norm(image - SCAN["truth"][16]) < 0.15 * np.linalg.norm(image)
    assert field in cli("reconstruct", written(name, text, magnification=0.5), status=2).err


@pytest.mark.parametrize(
    ("name", "heading", "line"),
    [
        ("_ctdata.txt", CTDATA, "{}\t{:.3f}\t0.5\r\n"),
        ("_ctdata.txt", CTDATA, "{},{},5\n"),
        ("_ctdata.txt", CTDATA, '"{}";"{},0";"0,5"\n'),
        ("a.ang", "Proj\tAngle(deg)\n", "{}:\t{:07.3f}\n"),
    ],
)
def test_nikons_log_of_the_angles_comes_before_its_step(here, name, heading, line):
    order = np.arange(36) * 13 % 36
    sheet, lines = written("a.xtekct", NIKON, order), [line.format(k + 1, 10 * view) for k, view in enumerate(order)]
    Path("scan", name).write_text(heading + "".join(lines))
    np.testing.assert_allclose(ctrecon.load_scan(sheet, clockwise=False).geometry.angles, 10 * order)
    Path("scan", name).write_text(heading + "".join(lines[:30]))
    with pytest.warns(match=f"{name} lists 30 for 36 frames"):
        ctrecon.load_scan(sheet)


def test_what_is_not_applied_is_named(here):
    sheet = written("a.pca", WAYGATE.replace("19.5", "25").replace("Tilt=0.0", "Tilt=0.3"), [*range(36), 0])
    with pytest.warns(match="is not applied") as caught:
        ctrecon.load_scan(sheet)
    assert [str(warning.message).split()[0] for warning in caught] == ["cy", "Tilt"]


@pytest.mark.parametrize("line", ['SrcToObject="{source}"\n', "SrcToObject = {source} ; mm\r"])
def test_a_sheet_that_was_edited(here, line):
    scan = ctrecon.load_scan(written("a.xtekct", NIKON.replace("SrcToObject={source}\n", line)))
    assert scan.geometry.source_distance == pytest.approx(SCAN["source_distance"])
