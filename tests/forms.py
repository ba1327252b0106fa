"""One scan, saved in every way that we read. A form writes its files and returns (input, options)."""

from pathlib import Path

import h5py
import imagecodecs
import imageio.v3 as imageio
import numpy as np
import scipy.io
import tifffile
from helpers import ANGLES, small_sinogram

# Whole numbers, so that every type holds them exactly.
SINOGRAM = np.round(150 * small_sinogram()).clip(0)
STACK = np.stack([SINOGRAM * 0, SINOGRAM, SINOGRAM * 0.5, SINOGRAM * 0, SINOGRAM * 0], axis=1)[:, [0, 3, 1, 2, 4]]
FLAT, DARK = 5000.0 + 40 * np.arange(40) + np.zeros((5, 1)), np.full((5, 40), 100.0)
COUNTS = DARK + (FLAT - DARK) * np.exp(-STACK / 150)
FLATS, DARKS = np.stack([FLAT - 7, FLAT + 7]), np.stack([DARK - 1, DARK, DARK + 1])
FORMS, RAW_FORMS = {}, {}


def form(name, write, file, into=FORMS, **options):
    def made():
        write(file)
        return file, options

    into[name] = made


def npy(array):
    def write(name):
        with Path(name).open("wb") as file:
            np.save(file, array)

    return write


def hdf5(arrays, attrs=None, **settings):
    def write(name):
        with h5py.File(name, "w", **settings) as file:
            for key, value in arrays.items():
                file[key] = value
            for key, values in (attrs or {}).items():
                file[key].attrs.update(values)

    return write


def matlab73(arrays):
    def write(name):
        hdf5({key: np.atleast_2d(value).T for key, value in arrays.items()}, userblock_size=512)(name)
        with Path(name).open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")

    return write


def tiff(array, **settings):
    return lambda name: tifffile.imwrite(name, array, **{"photometric": "minisblack"} | settings)


def appended(name):
    for frame in STACK:
        tifffile.imwrite(name, frame, append=True)


def frames(stack, pattern="p{}.tif", extra=None):
    def write(name):
        Path(name).mkdir()
        for number, frame in enumerate(stack, 1):
            tifffile.imwrite(Path(name) / pattern.format(number), frame)
        for file, content in (extra or {}).items():
            (Path(name) / file).write_bytes(content) if isinstance(content, bytes) else tifffile.imwrite(
                Path(name) / file, content
            )

    return write


def text(delimiter=",", head="", end="\n", encoding="utf-8", cell="{:.1f}".format):
    lines = [delimiter.join(map(cell, row)) for row in SINOGRAM]
    return lambda name: Path(name).write_bytes((head + end.join(lines) + end).encode(encoding))


def comma(value):
    return f"{value:.1f}".replace(".", ",")


for dtype in ("u1", "<i2", ">u2", "i8", "f2", ">f4", "longdouble"):
    form(f"npy {dtype}", npy(SINOGRAM.astype(dtype)), "scan.npy")
form("Fortran order", npy(np.asfortranarray(STACK)), "scan.npy")
form("transposed", npy(SINOGRAM.T), "scan.npy", angles=ANGLES)
form("transposed, by --layout", npy(SINOGRAM.T), "scan.npy", layout="ray,view")
form("transposed, by --views", npy(SINOGRAM.T), "scan.npy", views=24)
form("axes of length 1", npy(SINOGRAM[None, :, None, :, None]), "scan.npy")
form("slices first", npy(STACK.transpose(1, 0, 2)), "scan.npy", angles=ANGLES)
form("views last", npy(STACK.transpose(1, 2, 0)), "scan.npy", angles=ANGLES)
form("reversed axes", npy(STACK.T), "scan.npy", angles=ANGLES)
form("odd name", npy(SINOGRAM), "mön scan é.NPY")
form("wrong extension", npy(SINOGRAM), "scan.h5")
form("npz", lambda name: np.savez(name, sinogram=SINOGRAM, angles=ANGLES), "scan.npz")
form("npz in radians", lambda name: np.savez_compressed(name, sinogram=STACK, theta=np.radians(ANGLES)), "scan.npz")
form("mat", lambda name: scipy.io.savemat(name, {"Sinogram": SINOGRAM.T, "theta": ANGLES}), "scan.mat")
form(
    "mat struct",
    lambda name: scipy.io.savemat(name, {"s": {"sino": STACK, "note": "x"}}, do_compression=True),
    "scan.mat",
)
form("mat v7.3", matlab73({"sinogram": SINOGRAM}), "scan.mat")
form("hdf5, one array", hdf5({"a/b/mine": STACK}), "scan.h5")
form("hdf5, by --dataset", hdf5({"a/mine": STACK, "data": 0 * STACK}), "scan.h5", dataset="/a/mine")
form(
    "hdf5 with axes",
    hdf5({"exchange/data": STACK.transpose(1, 0, 2)}, {"exchange/data": {"axes": "y:theta:x"}}),
    "scan.h5",
)
form("tiff", tiff(SINOGRAM.astype(">u2"), byteorder=">"), "scan.TIF")
form("tiff pages", tiff(STACK), "scan.tiff")
form("tiff appended", appended, "scan.tif")
form("tiff ImageJ", tiff(STACK.astype("f4"), imagej=True), "scan.tif")
for codec in ("lzw", "zlib", "packbits"):
    form(f"tiff {codec}", tiff(STACK.astype("f4"), compression=codec), "scan.tif")
form("tiff RGB", tiff(np.dstack([SINOGRAM.astype("u1")] * 3), photometric="rgb"), "scan.tif")
form("png", lambda name: imageio.imwrite(name, SINOGRAM.astype("u2")), "scan.png")
form(
    "png RGBA",
    lambda name: imageio.imwrite(name, np.dstack([SINOGRAM] * 3 + [0 * SINOGRAM + 255]).astype("u1")),
    "scan.png",
)
form(
    "png RGB of 16 bits",
    lambda name: Path(name).write_bytes(imagecodecs.png_encode(np.dstack([SINOGRAM.astype("u2")] * 3))),
    "scan.png",
)
form("folder", frames(STACK), "scan")
form(
    "folder with strays",
    frames(STACK, "s2_{:03}.TIFF", {"notes.txt": b"x", "._s2_001.TIFF": b"x", "preview.tif": np.ones((3, 3))}),
    "scan",
)
form("csv", text(), "scan.csv")
form("tabs and CRLF", text("\t", end="\r\n"), "scan.txt")
form("spaces and comments", text("  ", "# a, b\n% c\n\n", "\n\n", cell="{:e}".format), "scan.txt")
form("semicolons and decimal commas", text(";", "sep=;\n", ";\r\n", cell=comma), "scan.csv")
form("spaces and decimal commas", text(" ", cell=comma), "scan.txt")
form("quoted decimal commas", text(cell=lambda value: f'"{comma(value)}"'), "scan.csv")
form("title and header", text(head="Scan 7, 2024\n" + ",".join(f"ray {k}" for k in range(40)) + "\n,,,\n"), "scan.csv")
form(
    "a column of angles",
    lambda name: np.savetxt(name, np.c_[ANGLES, SINOGRAM], "%g", ",", header="angle" + ",ray" * 40, comments=""),
    "scan.csv",
)
for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"):
    form(encoding, text(head="Prüfung in µm\n", encoding=encoding), "scan.csv")

KEYS = np.array([2, 2, 2, 1, *[0] * 12, 3, *[0] * 12, 1])
NEXUS = {
    "entry/instrument/detector/data": np.concatenate(
        [DARKS, FLATS[:1], COUNTS[:12], DARKS[:1], COUNTS[12:], FLATS[1:]]
    ),
    "entry/instrument/detector/image_key": KEYS,
    "entry/sample/rotation_angle": np.radians(np.insert(ANGLES, [0, 0, 0, 0, 12, 24], 0)),
}
EXCHANGE = {
    "exchange/data": COUNTS,
    "exchange/data_white": FLATS,
    "exchange/data_dark": DARKS,
    "exchange/theta": ANGLES,
}
form("Data Exchange", hdf5(EXCHANGE), "scan.h5", RAW_FORMS)
form("NXtomo", hdf5(NEXUS, {"entry/sample/rotation_angle": {"units": "rad"}}), "scan.nxs", RAW_FORMS)
form(
    "folder with its flats",
    frames(COUNTS, extra={"flat_1.tif": FLATS[0], "flat_2.tif": FLATS[1], "dark.tif": DARK}),
    "scan",
    RAW_FORMS,
)
form("one flat", tiff(COUNTS), "scan.tif", RAW_FORMS, flat=FLAT, dark=DARKS)
form("one slice", npy(COUNTS[:, 2]), "scan.npy", RAW_FORMS, flat=FLATS[:, 2], dark=DARK[2])
form("transposed with its flats", npy(COUNTS.T), "scan.npy", RAW_FORMS, flat=FLATS.T, dark=DARK.T, angles=ANGLES)
form("transmission", npy(np.exp(-SINOGRAM / 150)), "scan.npy", RAW_FORMS)
form("counts with no flat", npy(4000 * np.exp(-SINOGRAM / 150)), "scan.npy", RAW_FORMS)
