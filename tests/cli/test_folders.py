"""Single runs, volumes and studies claim, replace and resume their folders alike, under stress too."""

import contextlib
import itertools
import json
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import finish, record, snapshot, start

import ctrecon
from ctrecon.results import swap
from ctrecon.support import files

PLAN = 'rules = ["uniform", "skm"]\ntrials = 2\nsteps = 300\n[[problem]]\ninput = "disc"\nsize = [8, 10, 12]\n'
LINES = {
    "single": "compare --size 12 --steps 50 --trials 1 --no-report",
    "volume": "reconstruct shepp-logan-3d --size 12 --noise 0.01 --slices 2:6 --sweeps 2 --prior tv --no-report",
    "study": "study plan.toml --no-report",
}
every_kind = pytest.mark.parametrize("kind", LINES)


@pytest.fixture(autouse=True)
def plans(here):
    Path("plan.toml").write_text(PLAN)
    Path("other.toml").write_text("seed = 1\n" + PLAN)


def other(kind):
    """The line that gives other results in the same files."""
    return LINES[kind].replace("plan.toml", "other.toml") if kind == "study" else f"{LINES[kind]} --seed 1"


def visible(folder):
    return {name: content for name, content in snapshot(folder).items() if "/." not in f"/{name}"}


def images(folder):
    return {name: content for name, content in visible(folder).items() if name.endswith(".tif")}


def wait_until(condition, child):
    while not condition():
        assert child.poll() is None, finish(child)
        time.sleep(0.002)


class Killed(BaseException):
    """Stands for a kill: nothing catches it."""


@every_kind
def test_a_kill_at_any_move_leaves_one_whole_set_of_results(cli, monkeypatch, kind):
    cli(f"{LINES[kind]} -o old")
    cli(f"{other(kind)} -o new")
    assert images("old") != images("new")
    replace = Path.replace
    for moment in itertools.count(0, 7 if kind == "study" else 2):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("old", "out")
        moves = itertools.count()

        def dying(source, target, moves=moves, moment=moment):
            if Path("out", swap.INCOMING).exists() and next(moves) == moment:
                raise Killed
            return replace(source, target)

        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            patch.setattr(Path, "replace", dying)
            cli(f"{other(kind)} --overwrite -o out")
            break
        if Path("out/results.json").exists() or Path("out/study.json").exists():
            assert visible("out") == visible("old")
        if kind == "study":
            assert "3 of 3 problems are done" in cli(f"{other(kind)} --resume -o out").out
        else:
            assert ctrecon.load_results("out").record["complete"]
        assert images("out") == images("new")
        assert snapshot("out").keys() == snapshot("new").keys()
    assert moment > 4


@pytest.mark.parametrize(
    "sign", [".ctrecon.lock", ".unfinished/study.json", ".unfinished/*/.ctrecon.lock", ".unfinished/*=10/results.json"]
)
def test_a_study_that_is_killed_keeps_the_earlier_one_and_resumes(cli, sign):
    Path("other.toml").write_text(PLAN.replace("300", "30000").replace('"disc"', '"grains"'))
    cli(f"{LINES['study']} -o out")
    cli(f"{other('study')} -o whole")
    before = visible("out")
    child = start(f"{other('study')} --overwrite -o out")
    wait_until(lambda: list(Path("out").glob(sign)), child)
    child.kill()
    finish(child)
    assert visible("out") == before
    began = Path("out/.unfinished/study.json").exists()
    cli(f"{other('study')} {'--resume' if began else '--overwrite'} -o out")
    assert images("out") == images("whole")
    assert snapshot("out").keys() == snapshot("whole").keys()


@pytest.mark.parametrize("limit", [100, 3_000, 40_000])
def test_a_study_under_a_file_size_limit_keeps_the_earlier_one(cli, limit):
    resource = pytest.importorskip("resource")
    cli("study plan.toml -o out")
    before = snapshot("out")
    child = start(
        "study other.toml --overwrite -o out",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    status, printed = finish(child)
    assert (status, "the disk is full" in printed, "Errno" in printed) == (1, True, False), printed
    assert snapshot("out") == before


@pytest.mark.parametrize("first", ["reconstruct shepp-logan-3d --size 12 --slices all --rule uniform", "study"])
def test_a_second_writer_is_refused_and_a_kill_frees_the_folder(cli, first):
    Path("long.toml").write_text(PLAN.replace("steps = 300", "seconds = 200"))
    child = start(f"{first} {'long.toml' if first == 'study' else '--seconds 200'} -o out")
    try:
        wait_until(lambda: list(Path("out").glob("*.json")), child)
        for line in LINES.values():
            assert "another run is writing to out" in cli(f"{line} --overwrite -o out", status=2).err
    finally:
        child.kill()
        finish(child)
    cli(f"{LINES['study' if first == 'study' else 'volume']} --overwrite -o out")
    assert visible("out") == snapshot("out")


@pytest.mark.parametrize("again", ["--overwrite", "--resume"])
@pytest.mark.parametrize(
    ("kind", "victim"), [("volume", "00003.tif"), ("volume", "results.json"), ("study", "study.json")]
)
def test_a_file_that_a_kill_left_half_written_is_removed(cli, monkeypatch, kind, victim, again):
    replace = Path.replace

    def dying(source, target):
        if Path(target).name == victim:
            raise Killed
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Path, "replace", dying)
        patch.setattr(Path, "unlink", lambda *_, **__: None)  # a killed process tidies nothing
        cli(f"{LINES[kind]} -o out")
    assert list(Path("out").rglob(".partial-*"))
    cli(f"{LINES[kind]} {again} -o out")
    assert visible("out") == snapshot("out")


def test_a_figure_that_is_being_written_into_the_folder_is_left_alone(cli):
    with files.atomic(Path("out/figure.png")) as partial:
        partial.write_text("mine")
        cli(f"{LINES['volume']} -o out")
    assert Path("out/figure.png").read_text() == "mine"


@every_kind
def test_a_file_that_is_open_elsewhere_is_named_and_both_runs_are_kept(cli, monkeypatch, kind):
    cli(f"{LINES[kind]} -o out")
    cli(f"{other(kind)} -o new")
    before, replace = snapshot("out"), os.replace
    held = Path("out", "summary.csv" if kind == "study" else "metrics.csv")

    def as_on_windows(source, target):
        if held in (Path(source), Path(target)):
            raise PermissionError(13, "The process cannot access the file")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    said = cli(f"{other(kind)} --overwrite -o out", status=2).err
    assert f"cannot replace {held}" in said
    assert "close it" in said
    kept = said.split()[-1]
    assert images(kept) == images("new")
    assert snapshot(kept).keys() == snapshot("new").keys()
    shutil.rmtree(kept)
    assert snapshot("out") == before


def test_an_interrupted_volume_replaces_nothing_until_it_is_resumed(cli, monkeypatch):
    cli(f"{LINES['volume']} -o out")
    cli(f"{other('volume')} -o new")
    before = visible("out")
    with monkeypatch.context() as patch:
        patch.setattr("ctrecon.jobs.volumes.solve_group", lambda *_: ())
        assert "are unchanged" in cli(f"{other('volume')} --overwrite -o out", status=130).err
    assert visible("out") == before
    cli(f"{other('volume')} --resume -o out")
    assert images("out") == images("new")


def test_a_study_with_a_failed_problem_replaces_nothing_until_it_is_mended(cli):
    cli(f"{LINES['study']} -o out")
    before = visible("out")
    Path("other.toml").write_text(PLAN + '[[problem]]\ninput = "torn.npy"\n')
    Path("torn.npy").write_bytes(b"\x93NUMPY")
    assert "are unchanged" in cli(f"{other('study')} --overwrite -o out", status=2).err
    assert visible("out") == before
    np.save("torn.npy", ctrecon.load_scan("disc", size=12, noise=0.01).sinogram)
    assert "3 of 4 problems are done" in cli(f"{other('study')} --resume -o out").out
    assert record("out/torn")["complete"]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ('input = "sacn.npy"', "there is no file or folder sacn.npy"),
        ('input = "out/disc_size=8/extras/truth.tif"\nb = "none.npy"', "b is 'none.npy'"),
        ('input = "disc"\nangles = "angels.txt"', "angles is 'angels.txt', which is no file"),
        ('input = "out/disc_size=8/extras/truth.tif"\nphantom = true', "is an input of this run"),
        ('input = "disc"\nname = "Summary.csv"', "one of the study's own files"),
        (r'input = "C:\Users\me\scan.h5"', "single quotes"),
        (r'input = "C:\temp\new.h5"', "single quotes"),
    ],
)
def test_a_plan_that_cannot_work_leaves_the_earlier_study_alone(cli, problem, words):
    cli(f"{LINES['study']} -o out")
    before = snapshot("out")
    Path("other.toml").write_text(f"{PLAN}[[problem]]\n{problem}\n")
    printed = cli(f"{other('study')} --overwrite -o out", status=2)
    assert words in printed.err
    assert "problem 1 of" not in printed.out
    assert snapshot("out") == before


def test_one_kind_of_results_does_not_replace_a_study(cli):
    cli(f"{LINES['study']} -o study")
    cli(f"{LINES['single']} -o single")
    assert "holds a study" in cli(f"{LINES['single']} --overwrite -o study", status=2).err
    assert "no study wrote" in cli(f"{LINES['study']} --overwrite -o single", status=2).err


def test_a_fault_in_one_problem_does_not_end_the_study(cli):
    Path("mine.py").write_text("def fussy(state):\n    return 0\n\nfussy.flops = object()\n")
    Path("plan.toml").write_text(PLAN.replace("[[problem]]", '[[problem]]\nrules = ["mine.py:fussy"]\n[[problem]]'))
    assert "reference failed" in cli(f"{LINES['study']} -o out", status=2).err
    assert list(json.loads(Path("out/study.json").read_text())["failures"]) == ["reference"]
    assert record("out/disc_size=12")["complete"]
