"""Results in memory and on disk. docs/results.md describes the format."""

import json
import math
import platform
import re
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import tifffile

from ctrecon.scan.readers import open_file
from ctrecon.scan.readers.contents import ONLY
from ctrecon.study.metrics import SCORES
from ctrecon.support import checks
from ctrecon.support.checks import Array
from ctrecon.support.version import __version__

FORMAT = 1
RECORD = "results.json"
EXTRAS = "extras/arrays.npz"  # holds every array whose name has no extension
Record = dict[str, Any]

_NUMBER, _NONE = (int, float), type(None)
_SCORED = dict.fromkeys(SCORES, (*_NUMBER, _NONE))
_SHAPE: dict[str, Any] = {
    "complete": bool,
    "command": str,
    "repeat": str,
    "settings": dict,
    "assumptions": [str],
    "files": [str],
    "truth": (str, _NONE),
    "problem": {"name": str, "fingerprint": str, "unit": (str, _NONE)},
    "runs": [
        {"label": str, "rule": str, "trial": int, "steps": int, "seconds": _NUMBER, "stop": str, "history": dict}
        | _SCORED
    ],
    "panels": [{"label": str, "rule": str, "image": str, "baseline": bool, "trial": int, "trials": int} | _SCORED],
}


@dataclass
class Results:
    """What results.json holds, and the arrays that it names."""

    record: Record
    arrays: dict[str, Array] = field(default_factory=dict)

    @property
    def panels(self) -> list[Record]:
        """One for each picture: the median trial of a rule, or a baseline."""
        return self.record["panels"]

    @property
    def metric(self) -> str:
        """The error that ranks the runs."""
        return ranking_metric(self.record["runs"])

    @property
    def truth(self) -> Array | None:
        """The true image, if it is known."""
        return self.arrays.get(self.record["truth"])

    def runs(self, label: str) -> list[Record]:
        """The trials behind a panel."""
        return [run for run in self.record["runs"] if run["label"] == label]

    def write(self, folder: Path) -> None:
        """The arrays. The record comes last, from `OutputFolder`."""
        for name, array in self.arrays.items():
            if name.endswith(".tif"):
                write_image(_made(folder / name), array, self.record["problem"])
            elif name.endswith(".npy"):
                np.save(_made(folder / name), array)
        if extras := {name: array for name, array in self.arrays.items() if not PurePosixPath(name).suffix}:
            np.savez(_made(folder / EXTRAS), **extras)  # type: ignore[arg-type]


def new_record(command: str, repeat: str, problem: Record, settings: Record, assumptions: list[str]) -> Record:
    """A record with no runs yet."""
    versions = {"ctrecon": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "scikit-image")}
    head = {"format": FORMAT, "complete": True, "command": command, "repeat": repeat, "versions": versions}
    body = {"problem": problem, "settings": settings, "assumptions": assumptions}
    return head | body | {"truth": None, "runs": [], "panels": [], "files": []}


def ranking_metric(runs: list[Record]) -> str:
    """The best error that all the runs have."""
    names = ("relative_mse", "holdout_error")
    return next((name for name in names if runs and all(run[name] is not None for run in runs)), "residual")


def write_image(path: Path, image: Array, problem: Record) -> None:
    """A float32 TIFF, with the pixel's width in ImageJ's way where it is known."""
    if problem.get("unit") == "1/mm" and 1e-6 < problem["pixel"] < 1e6:
        tifffile.imwrite(path, image, imagej=True, resolution=(1 / problem["pixel"],) * 2, metadata={"unit": "mm"})
    else:
        tifffile.imwrite(path, image, photometric="minisblack")


def as_json(record: Record) -> str:
    """Strict JSON, with null for what is not finite, and each list of numbers on one line."""
    text = json.dumps(_plain(record), indent=1, allow_nan=False)
    return re.sub(r"\[\n[-\d\s.,enul+]*\]", lambda numbers: re.sub(r"\s+", "", numbers[0]), text) + "\n"


def read_record(folder: Path) -> Record:
    """results.json, checked."""
    path = folder / RECORD
    if not path.is_file():
        raise FileNotFoundError(f"{folder} is not a result folder: it has no {RECORD}; name the folder given to -o")
    try:
        record = json.loads(path.read_bytes(), parse_constant=lambda word: None)
    except (ValueError, RecursionError) as error:
        raise _damaged(folder, f"{RECORD} is not JSON: {error}") from None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise _damaged(folder, f"{RECORD} names no format")
    if record["format"] > FORMAT:
        raise ValueError(f"{folder} has format {record['format']}, newer than this ctrecon's {FORMAT}; upgrade ctrecon")
    if fault := _fault(record, _SHAPE, RECORD):
        raise _damaged(folder, f"{fault} is missing or wrong")
    for name in (*record["files"], *_array_names(record)):
        if not (isinstance(name, str) and re.fullmatch(r"(?:[^./\\:][^/\\:]*/)*[^./\\:][^/\\:]*", name)):
            raise _damaged(folder, f"{name!r} is not a file within it")
    return record


def load(folder: Path) -> Results:
    """A result folder, whole but for the slices of a volume."""
    record, arrays, extras = read_record(folder), {}, None
    try:
        for name in _array_names(record):
            if PurePosixPath(name).suffix:
                stored = open_file(folder / name).arrays[ONLY]
            else:
                extras = extras or open_file(folder / EXTRAS)
                stored = extras.arrays[name]
            arrays[name] = checks.finite_array(name, values := stored.read()).astype(values.dtype)
        results = Results(record, arrays)
        _check_sizes(results)
    except (KeyError, TypeError) as error:
        raise _damaged(folder, f"{error} is missing or wrong") from None
    except (ValueError, FileNotFoundError) as error:
        raise _damaged(folder, str(error).partition(";")[0]) from None
    return results


def _array_names(record: Record) -> list[str]:
    names = [record["truth"], *(panel.get(key) for panel in record["panels"] for key in ("image", "frames", "picks"))]
    return [name for name in names if name is not None]


def _check_sizes(results: Results) -> None:
    for panel in results.panels:
        image = results.arrays[panel["image"]]
        if (
            image.ndim not in (1, 2)
            or not image.size
            or (results.truth is not None and image.shape != results.truth.shape)
        ):
            raise ValueError(f"{panel['image']} has the wrong shape, {image.shape}")
        if panel.get("frames") and len(results.arrays[panel["frames"]]) != len(panel["frame_steps"]):
            raise ValueError(f"the iterates of {panel['label']} do not match their steps")
    for run in results.record["runs"]:
        if len({np.array(values, float).shape for values in run["history"].values()}) > 1:
            raise ValueError(f"the history of {run['label']} is uneven")


def _fault(value: Any, shape: Any, where: str) -> str | None:
    if isinstance(shape, dict) and isinstance(value, dict):
        faults = (_fault(value.get(key, ...), part, f"{key} in {where}") for key, part in shape.items())
    elif isinstance(shape, list) and isinstance(value, list):
        faults = (_fault(item, shape[0], where) for item in value)
    else:
        return None if isinstance(shape, type | tuple) and isinstance(value, shape) else where
    return next(filter(None, faults), None)


def _damaged(folder: Path, cause: str) -> ValueError:
    return ValueError(f"the result folder {folder} is damaged ({cause}); restore it, or run its command again")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _made(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
