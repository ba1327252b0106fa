"""The field's methods by name, against reference data, scikit-image and plain NumPy."""

import runpy
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
from helpers import ROOT, record
from skimage.transform import iradon, radon
from skimage.transform.radon_transform import _get_fourier_filter

import ctrecon
import phantoms
from ctrecon.projection.ramp import Filter

pytestmark = pytest.mark.filterwarnings("ignore:do not trust")
WINDOWS = ["shepp-logan", "cosine", "hamming", "hann"]


def over(values, sums):
    return np.divide(values, sums, out=np.zeros(len(sums)), where=sums > 1e-6 * sums.max())


def by_numpy(name, A, b, groups, sweeps, w, floor):
    """`groups` are the rows of each view, or of each subset."""
    x, norms = np.full(A.shape[1], float(name == "mlem")) * A.any(axis=0), (A**2).sum(axis=1)
    weights = np.divide(1, norms, out=np.zeros(len(b)), where=norms > 1e-9) if name == "cimmino" else np.ones(len(b))
    rho = np.linalg.eigvalsh(A.T @ (weights[:, None] * A))[-1]
    groups = {"art": np.flatnonzero(norms > 1e-9)[:, None], "sart": groups, "mlem": groups}.get(name, [slice(None)])
    for rows in list(groups) * sweeps:
        a, misfit = A[rows], b[rows] - A[rows] @ x
        if name == "art":
            x = x + w * a[0] * misfit / norms[rows]
        elif name in ("sart", "sirt"):
            x = x + w * over(a.T @ over(misfit, abs(a).sum(axis=1)), abs(a).sum(axis=0))
        elif name == "mlem":
            x = np.where(a.sum(axis=0) > 0, x * over(a.T @ over(b[rows].clip(0), a @ x), a.sum(axis=0)), x)
        else:
            x = x + w / rho * A.T @ (weights * misfit)
        x = x.clip(floor)
    return x


@pytest.mark.parametrize("geometry", ["parallel", "fan"])
@pytest.mark.parametrize("noise", [None, 0.02])
@pytest.mark.parametrize(
    ("spec", "w"),
    [
        ("art:relaxation=0.5", 0.5),
        ("sart", 1),
        ("sart:relaxation=0.7,nonnegative=false", 0.7),
        ("sirt:relaxation=1.5", 1.5),
        ("landweber", 1.9),
        ("cimmino", 1.9),
        ("cimmino:relaxation=1", 1),
        ("mlem", 1),
        ("mlem:subsets=3", 1),
    ],
)
def test_a_method_on_a_scan_equals_its_oracle(spec, w, noise, geometry):
    scan = ctrecon.load_scan("grains", size=16, views=9, rays=18, noise=noise, geometry=geometry)
    A = ctrecon.projection_matrix(scan.geometry, model=scan.model or "linear", keep_empty=True).toarray()
    views, name = np.arange(len(A)).reshape(9, 18), spec.partition(":")[0]
    subsets = [views[first :: 3 if "subsets" in spec else 1].ravel() for first in range(3 if "subsets" in spec else 1)]
    floor = 0 if noise and "nonnegative=false" not in spec else -np.inf
    expected = by_numpy(name, A, scan.sinogram.ravel(), subsets if name == "mlem" else views, 3, w, floor)
    result = ctrecon.reconstruct(scan, method=spec, sweeps=3)
    np.testing.assert_allclose(result.image.ravel(), expected, atol=2e-4 * abs(expected).max())
    assert result.runs[0]["sweeps"] == 3


@pytest.mark.parametrize(("spec", "w"), [("art", 1), ("sirt", 1), ("landweber", 1.9), ("cimmino", 1.9), ("mlem", 1)])
def test_a_method_on_a_matrix_equals_its_oracle(cli, spec, w):
    rng = np.random.default_rng(0)
    A = rng.random((30, 12)) * (rng.random((30, 12)) < 0.5)
    b = A @ rng.random(12) + 0.01 * rng.random(30)
    np.savez("s.npz", A=A, b=b)
    assert "slack" not in cli(f"solve s.npz --method {spec}:sweeps=4 --no-report -o out").all
    np.testing.assert_allclose(np.load("out/x.npy"), by_numpy(spec, A, b, [slice(None)], 4, w, -np.inf), rtol=1e-6)


def test_art_equals_air_tools(cli, data):
    path = data / "airtools_2049x2500.mat"
    expected = scipy.io.loadmat(path)["x_kaczmarz_3"].ravel()
    cli("solve", path, *["--method", "art:sweeps=3", "--no-report", "-o", "out"])
    np.testing.assert_allclose(np.load("out/x.npy"), expected, atol=1e-10)
    for operator in ("stored", "matrix-free"):
        image = ctrecon.reconstruct(method="art:sweeps=3", operator=operator).image
        np.testing.assert_allclose(image.ravel("F"), expected, atol=1e-6 if operator == "stored" else 1e-3)


def test_rek_and_the_examples_extended_step_reach_least_squares():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(60, 10)), rng.normal(size=60)
    expected = np.linalg.lstsq(A, b)[0]
    np.testing.assert_allclose(ctrecon.compare((A, b), method="rek").image, expected, atol=1e-8)
    extended = runpy.run_path(str(ROOT / "examples" / "extended.py"))["Extended"]
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(ctrecon.solve(A, b, rule=extended, steps=3000).x, expected, atol=1e-8)


def test_sparse_rek_finds_a_sparse_least_squares_solution():
    rng = np.random.default_rng(0)
    A, x = np.repeat(rng.normal(size=(25, 50)), 2, axis=0), np.eye(50)[[3, 17, 40]].T @ [2, -1, 1.5]
    b = A @ x + np.tile([0.3, -0.3], 25)
    np.testing.assert_allclose(ctrecon.compare((A, b), method="rek:lambda=5,sweeps=2000").image, x, atol=1e-6)


@pytest.mark.parametrize("name", WINDOWS)
def test_a_window_is_scikit_images(name):
    theirs = (_get_fourier_filter(4096, name) / _get_fourier_filter(4096, "ramp")).ravel()[:2048]
    np.testing.assert_allclose(Filter(name).window(np.fft.rfftfreq(4096))[:2048], theirs, atol=1e-3)


@pytest.mark.parametrize("name", ["ramp", *WINDOWS, "none"])
def test_fbp_equals_scikit_images(name):
    angles = np.arange(60) * 3.0
    sinogram = radon(np.pad(phantoms.shepp_logan(55), 5), angles)
    scan = ctrecon.Scan(sinogram=sinogram.T, geometry=ctrecon.ParallelBeam(size=65, angles=angles, rays=65))
    theirs = iradon(sinogram, angles, filter_name=None if name == "none" else name)
    inside = np.hypot(*np.ogrid[-32:33, -32:33]) < 31
    ours = ctrecon.reconstruct(scan, method=f"fbp:filter={name}").image
    np.testing.assert_allclose(ours[inside], theirs[inside], atol=4e-3 * theirs.max())


@pytest.mark.parametrize(
    "options",
    [{"size": 256, "views": 200}, {"size": 64, "geometry": "fan-arc"}, {"size": 32, "geometry": "cone"}],
    ids=str,
)
def test_a_window_and_a_cutoff_smooth_every_kind_of_fbp_and_keep_its_level(options):
    specs = ["fbp", "fbp:filter=hann", "fbp:filter=hann,cutoff=0.5"]
    images = list(ctrecon.reconstruct("shepp-logan-3d", noise=0.05, method=specs, **options).images.values())
    assert np.all(np.diff(np.log([np.diff(image).std() for image in images])) < -0.3)
    np.testing.assert_allclose([image.mean() for image in images], images[0].mean(), rtol=0.02)


@pytest.mark.parametrize("geometry", ["parallel", "fan", "cone"])
@pytest.mark.parametrize("spec", ["sart:sweeps=4", "landweber", "cimmino", "mlem:subsets=4"])
def test_they_reconstruct_volumes(here, geometry, spec):
    options = {"size": 24, "views": 32, "noise": 0.005, "geometry": geometry, "slices": "10:14", "report": False}
    run = ctrecon.reconstruct_volume("shepp-logan-3d", "out", method=spec, **options).runs[0]
    assert run["residual"] < 0.15
    assert (run["rule"], run["psnr"] > 18) == (spec, True)


def test_several_methods_run_at_once_and_each_is_its_single_run(cli):
    specs, data = ["fbp:filter=hann", "sart:sweeps=3", "sbp:prior=tv", "sbp"], "disc --size 24 --noise 0.02"
    cli(f"reconstruct {data} {' '.join(f'--method {spec}' for spec in specs)} -o all")
    together = ctrecon.load_results("all").images
    assert list(together)[:3] == ["FBP, Hann", "SART (sweeps=3)", "SBP, TV prior"]
    for spec in specs:
        cli(f"reconstruct {data} --method {spec} --no-report --overwrite -o one")
        np.testing.assert_allclose(together[spec], tifffile.imread("one/image.tif"), atol=1e-5)
    cli(*shlex.split(record("all")["repeat"])[1:], "--no-report", "-o", "again")
    assert [run["settings"] for run in record("again")["runs"]] == [run["settings"] for run in record("all")["runs"]]


def test_a_spec_is_a_baseline(cli):
    baselines = "--baseline sart:sweeps=2 --baseline mlem --baseline fbp:filter=hann"
    cli(f"compare disc --size 16 --noise 0.02 --rule shuffle --sweeps 5 --trials 1 {baselines} -o out")
    assert {run["rule"]: run["sweeps"] for run in record("out")["baselines"][:2]} == {"sart:sweeps=2": 2, "mlem": 5}
    assert Path("out/extras/fbp_filter=hann.tif").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve gaussian --method mlem", "no negative entry"),
        ("reconstruct negative.npy --kind attenuation --method mlem", "not negative"),
        ("compare gaussian --baseline mlem --seconds 100", "use sirt, sart or cgls"),
        ("solve gaussian --method sart", "a matrix has none"),
        ("solve gaussian --method fbp", "needs a scan"),
        ("reconstruct shepp-logan-3d --size 16 --geometry cone --method art", "use sart"),
        ("reconstruct disc --method mlem:subsets=99", "use fewer"),
        ("reconstruct disc --method fbp:filter=han", "Did you mean 'hann'"),
        ("reconstruct disc --method fbp:cutoff=2", "cutoff must be"),
        ("reconstruct disc --method cgls:relaxation=1", "no parameter 'relaxation'"),
        ("reconstruct disc --method osem", "mlem:subsets=8"),
        ("reconstruct disc --method art --method art", "given twice"),
        ("reconstruct shepp-logan-3d --method art --method sart --slices all", "one --method"),
    ],
)
def test_a_pairing_that_cannot_work_says_what_to_do(cli, line, words):
    np.save("negative.npy", -ctrecon.load_scan("disc", size=16, noise=0.01).sinogram)
    assert words in cli(line, status=2).err


def test_mlem_says_that_it_takes_negative_noise_as_zero(cli):
    assert "count as zero" in cli("reconstruct disc --size 16 --noise 0.05 --method mlem --no-report").out
