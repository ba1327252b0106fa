import shutil
import sys

import psutil
import pytest

import ctrecon
from ctrecon.report import painter


@pytest.fixture(scope="module")
def results():
    return ctrecon.reconstruct("shepp-logan", size=24, views=12, noise=0.01, sweeps=3)._shown()


def test_the_helper_draws_what_this_process_would(results, monkeypatch):
    expected = painter.paint_here(results, True)
    monkeypatch.setattr(painter, "paint_here", None)
    with painter.beside() as paint:
        assert paint(results, True) == expected
    assert set(expected) == {"gallery.png", "convergence.png", "convergence.gif", "report.html"}


@pytest.mark.parametrize("program", ["no-such-python", shutil.which("false") or "false"])
def test_without_a_working_helper_this_process_draws(results, monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    with painter.beside() as paint:
        assert paint(results, False) == painter.paint_here(results, False)


def test_an_error_leaves_no_helper_behind():
    before = set(psutil.Process().children())
    with pytest.raises(ValueError, match="bad input"), painter.beside():
        (helper,) = set(psutil.Process().children()) - before
        raise ValueError("bad input")
    assert not helper.is_running()
