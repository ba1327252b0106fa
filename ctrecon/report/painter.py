"""Who draws the pictures of a result folder: this process, or a helper that gets ready on another core.

Loading Matplotlib and its fonts takes longer than a small reconstruction does. A thread would not help, as it
would hold the interpreter.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ctrecon.support import limits

if TYPE_CHECKING:
    from ctrecon.results.record import Results

# From results, and whether a GIF is wanted, to the bytes of each file by name.
Painter = Callable[["Results", bool], dict[str, bytes]]


def paint_here(results: "Results", gif: bool) -> dict[str, bytes]:
    """The `Painter` in this process."""
    from ctrecon.report import writing

    return writing.pictures(results, gif)


def chosen(is_wanted: bool, threads: int | None) -> contextlib.AbstractContextManager[Painter]:
    """The helper, if it saves time."""
    saves_time = is_wanted and "matplotlib" not in sys.modules and limits.thread_count(threads) > 1
    return beside() if saves_time else contextlib.nullcontext(paint_here)


@contextlib.contextmanager
def beside() -> Iterator[Painter]:
    """A helper for one job. It writes no file, and what it fails at is done here, which shows the cause."""
    helper = _start()
    if helper is None:
        yield paint_here
        return

    def paint(results: "Results", gif: bool) -> dict[str, bytes]:
        answer, _ = helper.communicate(pickle.dumps((results, gif)))
        return paint_here(results, gif) if helper.returncode else pickle.loads(answer)

    with helper:
        try:
            yield paint
        finally:
            helper.kill()


def _start() -> subprocess.Popen[bytes] | None:
    line = [sys.executable, "-P", "-m", __name__]
    same_packages = {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    try:
        return subprocess.Popen(line, env=os.environ | same_packages, **pipes)  # type: ignore[call-overload]
    except OSError:
        return None


def _serve() -> None:
    """The helper's life. If the command dies, its input ends, and so does it."""
    answer = sys.stdout.buffer
    sys.stdout = sys.stderr
    from ctrecon.report import writing

    writing.rehearse()
    pickle.dump(writing.pictures(*pickle.load(sys.stdin.buffer)), answer)
    answer.flush()
    os._exit(0)  # taking the modules apart would keep the command waiting


if __name__ == "__main__":
    _serve()
