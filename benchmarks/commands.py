"""Whole commands in processes of their own, of this checkout or of the first release."""

import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

FIRST_RELEASE = "8e7e513"


class Done(NamedTuple):
    """The wall time, the peak memory in GB, and results.json."""

    seconds: float
    memory: float
    record: dict


def command(*words, source=None, **environment):
    """`source` is a folder with another version of the package."""
    line = [sys.executable, "-P", "-m", "ctrecon", *map(str, words), "--json", "--quiet", "--overwrite"]
    environment = os.environ | environment | ({"PYTHONPATH": str(source)} if source else {})
    measured = [sys.executable, Path(__file__).with_name("measure.py"), *line]
    return Done(*json.loads(subprocess.check_output(measured, env=environment)))


def first_release(setting):
    """Its source, from this repository's history. It is kept, with its compiled kernels, for later runs."""
    if not (folder := setting.output.resolve() / FIRST_RELEASE).is_dir():
        archive = setting.scratch / "release.tar"
        line = ["git", "archive", "-o", archive, FIRST_RELEASE, "ctrecon", "phantoms"]
        subprocess.run(line, cwd=Path(__file__).parents[1], check=True)
        with tarfile.open(archive) as file:
            file.extractall(folder, filter="data")
    return folder
