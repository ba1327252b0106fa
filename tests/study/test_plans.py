"""Studies from a plan, and the bound on their curves."""

import csv
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, finish, snapshot, start

import ctrecon

SMALL = 'rules = ["uniform", "skm"]\ntrials = 2\nsteps = 300\n[[problem]]\ninput = "disc"\nsize = [8, 12]\n'


def summary(folder):
    with Path(folder, "summary.csv").open() as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def test_the_example_runs_and_resumes_to_the_same_summary_after_a_kill(cli, here):
    shutil.copytree(ROOT / "examples", "own")
    Path("own/plan.toml").write_text(Path("own/plan.toml").read_text().replace("20000", "1500").replace("= 5", "= 4"))
    assert "skm, accelerated leads" in cli("study own/plan.toml -o whole").out
    assert len(summary("whole")) == 3 * 4
    assert all(Path("whole", name).exists() for name in ("profile.png", "report.html", "summary.tex", "summary.md"))
    child = start("study own/plan.toml -o killed")
    while not list(Path("killed").glob("*/results.json")) and child.poll() is None:
        time.sleep(0.02)
    child.kill()
    finish(child)
    assert "1 of 3 problems are done" in cli("study own/plan.toml --resume --no-report -o killed").out
    assert summary("killed") == summary("whole")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("size =", "sise =", "problem 1: unknown key 'sise'; did you mean 'size'?"),
        ("trials", "trails", "at the top: unknown key 'trails'; did you mean 'trials'?"),
        ("[[problem]]", "[[problems]]", "did you mean 'problem'?"),
        ('"skm"', '"skn"', "Did you mean 'skm'?"),
        ('"disc"', '"disk"', "Did you mean 'disc'?"),
        ("[8, 12]", "[8, 8]", "has a value twice"),
        ("[8, 12]", '"8"', "size must be a finite number"),
        ("steps = 300", 'endpoint = "no"', "endpoint must be true or false"),
        ("steps = 300", "steps = 3,000", "is not TOML"),
    ],
)
def test_the_whole_plan_is_checked_before_anything_runs(cli, old, new, words):
    Path("plan.toml").write_text(SMALL.replace(old, new))
    assert words in cli("study plan.toml -o out", status=2).err
    assert not Path("out").exists()


def test_a_problem_that_fails_is_listed_and_the_others_are_kept(cli):
    Path("plan.toml").write_text(SMALL.replace("[[problem]]", '[[problem]]\ninput = "torn.npy"\n[[problem]]'))
    Path("torn.npy").write_bytes(b"\x93NUMPY")
    assert "torn failed" in cli("study plan.toml -o out", status=2).err
    assert len(summary("out")) == 4
    assert list(json.loads(Path("out/study.json").read_text())["failures"]) == ["torn"]
    assert "torn failed" in Path("out/report.html").read_text()


def test_earlier_results_are_replaced_only_when_asked(cli):
    Path("plan.toml").write_text(SMALL)
    cli("study plan.toml --no-report -o out")
    before = snapshot("out")
    Path("plan.toml").write_text(SMALL.replace("300", "400").replace(", 12", ""))
    assert "--resume" in cli("study plan.toml -o out", status=2).err
    assert "has changed" in cli("study plan.toml --resume -o out", status=2).err
    assert snapshot("out") == before
    Path("out/notes.txt").touch()
    cli("study plan.toml --overwrite --no-report -o out")
    assert {path.name for path in Path("out").iterdir() if not path.stem.startswith("s")} == {
        "disc_size=8",
        "notes.txt",
    }


def test_rows_are_flat(here):
    plan = {"rules": ["uniform", lambda state: state.step % 9], "steps": 50, "trials": 2, "input": "gaussian"}
    study = ctrecon.run_study(plan, "out", report=False)
    single = study.results["gaussian"]
    assert (len(study.rows), len(study.run_rows), len(single.run_rows)) == (2, 4, 4)
    assert len(single.history_rows) == sum(len(run["history"]["steps"]) for run in single.runs)
    for row in (*study.rows, *study.run_rows, *study.history_rows):
        assert all(isinstance(value, str | int | float | None) for value in row.values())


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
def test_the_bound_is_the_closed_form_and_lies_above_the_curve(shape):
    A, x = np.random.default_rng(0).normal(size=shape), np.ones(shape[1])
    result = ctrecon.compare((A, A @ x, x), rules=["uniform", "skm"], trials=9, steps=300)
    uniform, _, bound = result.figure(bound=True, against="steps").axes[0].get_lines()
    rate = 1 - np.linalg.svd(A / np.linalg.norm(A, axis=1, keepdims=True))[1][-1] ** 2 / len(A)
    floor = np.mean((x - np.linalg.pinv(A) @ A @ x) ** 2)
    np.testing.assert_allclose(bound.get_ydata(), floor + (1 - floor) * rate ** bound.get_xdata())
    assert uniform.get_ydata()[-1] <= bound.get_ydata()[-1] * 1.001


def test_where_the_bound_does_not_apply_that_is_said(cli):
    cli("compare disc --size 16 --noise 0.02 --rule uniform --trials 1 --no-report -o out")
    assert "does not apply" in cli("gallery out --bound -o curves.png", status=2).err
