"""Matrix files as they come: noisy, with b under other names, and with an image for x."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from awkward import REPORTED
from helpers import psnr, record

import ctrecon

RNG = np.random.default_rng(0)
A, X = RNG.normal(size=(60, 12)), RNG.normal(size=12)


def test_a_noisy_matrix_gets_slack_unless_a_method_is_named(cli):
    arguments, truth = REPORTED["noisy_matrix_with_zero_rows"]()
    assert "no solution" in cli(*arguments, "-o", "out").out
    assert psnr(np.load("out/x.npy"), truth.ravel()) >= 34
    assert "try --slack auto" in cli(*arguments, "--rule", "skm", "--quiet", "-o", "named").err
    assert "mu" not in record("named")["settings"]
    cli("compare A.npz b.npy --trials 1 --steps 9000 --no-report -o both")
    assert record("both")["settings"]["mu"] == record("out")["settings"]["mu"]


def test_a_sinogram_is_b_and_x_is_an_upright_image(run):
    assert run("matrix_with_a_sinogram", True)[0] >= 31


def test_exact_files_get_no_slack(cli, data):
    A = scipy.io.loadmat(data / "airtools_2049x2500.mat")
    scipy.io.savemat("bare.mat", {"A": A["A"], "b": A["b"]})
    for path in ("bare.mat", data / "ash958.mat"):
        assert "slack" not in cli("solve", path, "--steps", "100", "--no-report").all


@pytest.mark.parametrize("name", ["m", "y", "d", "sinogram", "measured"])
@pytest.mark.parametrize("order", ["F", "C"])
def test_b_has_other_names_and_is_read_in_its_files_order(cli, name, order):
    parts, path = {"A": A, name: (A @ X).reshape((10, 6), order=order)}, "s.mat" if order == "F" else "s.npz"
    scipy.io.savemat(path, parts) if order == "F" else np.savez(path, **parts)
    cli(f"solve {path} --shape 3,4 -o out")
    np.testing.assert_allclose(ctrecon.load_results("out").image, X.reshape((3, 4), order=order), atol=1e-6)
    np.testing.assert_allclose(np.load("out/x.npy"), X)
    assert Path("out/gallery.png").exists()


def test_two_arrays_that_could_be_b_are_named(cli):
    np.savez("s.npz", A=A, first=A @ X, second=-A @ X)
    assert "first, second" in cli("solve s.npz", status=2).err
    cli("solve s.npz second --no-report -o out")
    np.testing.assert_allclose(np.load("out/x.npy"), -X)


def test_a_complex_matrix_is_refused_with_the_way_out(cli):
    assert "stack the real and imaginary parts" in cli(*REPORTED["complex_matrix"]()[0], status=2).err


def test_baselines_stand_beside_the_rules_on_a_system(cli):
    cli("compare gaussian:rows=60,columns=12 --baseline sirt --baseline cgls --rule skm --steps 2400 --trials 1 -o out")
    assert [run["label"] for run in record("out")["baselines"]] == ["SIRT", "CGLS"]
    np.testing.assert_allclose(np.load("out/extras/cgls.npy"), np.load("out/extras/truth.npy"))
    cli("gallery out -o again.png")
    plan = {"input": "gaussian", "baseline": "sirt", "rules": ["skm"], "steps": 50, "trials": 1}
    assert not ctrecon.run_study(plan, "study").failures
