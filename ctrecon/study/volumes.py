"""A volume, streamed: each task reads its own slices and writes its own files, and a journal allows resuming."""

import functools
import json
import pickle
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import phantoms
from ctrecon.reconstruction import volume
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.problem import fingerprint
from ctrecon.reconstruction.trials import check_direction
from ctrecon.sbp.driver import Picker
from ctrecon.sbp.rules import RuleLike, as_rule
from ctrecon.scan import loading
from ctrecon.scan.readers import open_file
from ctrecon.scan.readers.contents import ONLY
from ctrecon.scan.scan import Source
from ctrecon.study import metrics, repeat
from ctrecon.study.design import FBP, direct_notes
from ctrecon.study.folder import JOURNAL, OutputFolder, slice_name
from ctrecon.study.results import RECORD, Record, Results, new_record, read_record, write_image
from ctrecon.study.trial import thumbnail
from ctrecon.support import files, limits, signatures
from ctrecon.support.workers import Control, Place, workers

_CUT_SLICES, _CUT_SIDE = 256, 640  # the cuts in the gallery are never larger
_FILE_OPTIONS = ("angles", "flat", "dark", "mask", "truth")


class Request(NamedTuple):
    """What to reconstruct, and how. `direct` is FBP."""

    source: Source
    slices: str | range
    method: Method
    rule: RuleLike | None
    direct: bool


class _Job(NamedTuple):
    plan: volume.VolumePlan
    folder: Path
    problem: Record
    data_range: float
    source: Source | None  # None on a cluster, whose workers open the scan themselves


def run_volume(
    request: Request,
    folder: OutputFolder,
    resume: bool,
    scheduler: str | None,
    control: Control,
    write: Callable[[Results, Path], None],
) -> Results:
    """Reconstruct the slices into `folder`. `write` draws the pictures at the end."""
    source, _, method, rule, direct = request
    source.options.refuse(("slice",), "and --slices both choose slices")
    slices = volume.parse_slices(request.slices, source.slices)
    folder.protect(source.paths)
    chosen = None if rule is None else as_rule(rule)
    plan, problem = volume.plan_volume(source, slices, method, chosen, direct)
    plan = replace(plan, rule=None if direct else chosen or as_rule(problem.default_rule))
    notes = direct_notes(problem) if direct else [*problem.notes, *check_direction(problem.scans[0])]
    options = repeat.changed(source.options, method) | {"slices": f"{slices.start}:{slices.stop}"}
    options |= {"method": FBP} if direct else {"rule": chosen and str(chosen)}
    summary = problem.summary | {"slices": [slices.start, slices.stop], "tilt": plan.tilt}
    summary["slice_spacing"] = source.geometry.pitch / source.geometry.magnification
    settings = problem.settings | {
        "method": FBP if direct else "sbp",
        "rule": str(plan.rule or FBP),
        "interleaved": plan.interleaved,
    }
    record = new_record(
        "reconstruct", repeat.command_line("reconstruct", [source.given], options), summary, settings, notes
    )
    record |= {"complete": False, "files": [JOURNAL], "identity": _identity(source, options)}
    earlier = _resumed(folder.path, record, source) if resume else None
    if earlier:  # the same numbers to the last bit, on whatever machine
        plan = replace(
            plan,
            tuning=volume.Tuning(**earlier["plan"]["tuning"]),
            center=earlier["plan"]["center"],
            tilt=earlier["plan"]["tilt"],
        )
    record["plan"] = {"tuning": asdict(plan.tuning), "center": plan.center, "tilt": plan.tilt}
    done = _read_journal(folder.path, slices) if earlier else {}
    for note in [*notes, *[f"resume: {len(done)} of {len(slices)} slices are done, and skipped"] * resume]:
        control.say(note)
    threads, began = limits.thread_count(method.threads), time.perf_counter()
    data_range = _data_range(source, slices)
    with workers(scheduler, threads, control) as pool:
        if plan.rule:
            Picker(problem.start(1)[0], plan.rule, np.random.default_rng(0))
        groups = volume.groups(plan, slices, pool.count)
        tasks = [(group, wanted) for group in groups if (wanted := set(group) - done.keys())]
        needed = problem.memory * (len(groups[0]) if plan.interleaved else 1)
        needed += 40.0 * len(groups[0]) * source.geometry.views * source.geometry.rays
        limits.require_memory(needed, "a group of slices", "use --bin or a smaller --size")
        job = _Job(
            _anchored(plan) if scheduler else plan,
            folder.path.resolve(),
            summary,
            data_range,
            None if scheduler else source,
        )
        with folder.in_place(record, bool(earlier)):
            (folder.path / JOURNAL).parent.mkdir(exist_ok=True)
            with (folder.path / JOURNAL).open("a", encoding="utf-8") as journal:
                for _, lines in pool.run(_task, job, tasks, control, int(limits.free_memory() / needed)):
                    done |= {line["slice"]: line for line in lines}
                    journal.write("".join("\n" + json.dumps(line) for line in lines))
                    journal.flush()
            record["complete"] = len(done) == len(slices)
            results = _summarise(record, list(done.values()), data_range, min(pool.count, len(groups)))
            results.record["wall_seconds"] = time.perf_counter() - began
            if record["complete"]:
                _add_cuts(results, folder.path, slices)
            folder.finish(record, functools.partial(write, results))
    return results


def _data_range(source: Source, slices: range) -> float:
    """That of five slices of the truth, since each slice's SSIM needs it before all have been seen."""
    truths = (source.truth(index) for index in slices[len(slices) // 10 :: -(-len(slices) // 5)])
    ends = [end for truth in truths if truth is not None for end in (truth.min(), truth.max())]
    return float(np.ptp(np.array(ends or [0], np.float32)))


def _task(job: _Job, task: tuple[range, set[int]], place: Place) -> list[Record]:
    """Solve and save the wanted slices of a group. Returns their lines of the journal."""
    source = job.source or _opened(pickle.dumps((job.plan.given, job.plan.options)), job.problem["fingerprint"])
    (group, wanted), lines = task, []
    if not (job.folder / RECORD).is_file():
        raise FileNotFoundError(
            f"a worker cannot see {job.folder}; put the input and -o on a file system that all share"
        )
    for solved in volume.solve_group(job.plan, source, group, wanted, place.threads, place.cancel):
        image, path = metrics.as_saved(solved.image), job.folder / slice_name(solved.number)
        if not _is_whole(path, image.shape):
            with files.atomic(path) as partial:
                write_image(partial, image, job.problem)
        scores = metrics.against_truth(image, solved.truth, job.data_range)
        power = None if solved.truth is None else float(np.mean(metrics.as_saved(solved.truth).astype(float) ** 2))
        lines.append({"slice": solved.number, **solved.run, **scores, "truth_power": power})
        place.progress(len(lines) / len(wanted))
    return lines


@functools.lru_cache(maxsize=1)
def _opened(recipe: bytes, version: str) -> Source:
    """A worker opens the scan once, and again only if its fingerprint has changed."""
    return loading.open_source(*pickle.loads(recipe))


def _anchored(plan: volume.VolumePlan) -> volume.VolumePlan:
    """The plan with absolute paths, as a worker has a working folder of its own."""

    def absolute(value: Any) -> Any:
        return Path(value).absolute() if isinstance(value, str | Path) and Path(value).exists() else value

    named = isinstance(plan.given, str) and plan.given in phantoms.NAMES
    sides = {name: absolute(getattr(plan.options, name)) for name in _FILE_OPTIONS}
    return replace(plan, given=plan.given if named else absolute(plan.given), options=replace(plan.options, **sides))


def _identity(source: Source, options: Record) -> Record:
    """What must be the same to resume. A file counts by its size and time, and not by its place."""
    stats = [path.stat() for path in source.paths if path.is_file()]
    stamp = fingerprint(np.array([[stat.st_size, stat.st_mtime_ns] for stat in stats], np.int64).view(np.uint16))
    settings = {name: True if name in _FILE_OPTIONS else value for name, value in options.items() if name != "threads"}
    return {"input": stamp, "settings": settings}


def _resumed(path: Path, record: Record, source: Source) -> Record | None:
    """The earlier record, if this run may go on from it. None if there is nothing yet."""
    if not (path / RECORD).exists():
        return None
    earlier = read_record(path)
    cure = "use the same as before, or start again with --overwrite in place of --resume"
    if not {"identity", "plan"} <= earlier.keys():
        raise ValueError(f"{path} holds no volume, so there is nothing to resume; choose another folder with -o")
    before, now = earlier["identity"]["settings"], json.loads(json.dumps(record["identity"]["settings"]))
    if different := [name for name in before.keys() | now.keys() if before.get(name) != now.get(name)]:
        changes = ", ".join(
            f"{signatures.flag(name)} was {before.get(name)} and is {now.get(name)}" for name in sorted(different)
        )
        raise ValueError(f"cannot resume {path}, as the settings differ: {changes}; {cure}")
    if earlier["identity"]["input"] != record["identity"]["input"] or (
        not source.paths and earlier["problem"]["fingerprint"] != record["problem"]["fingerprint"]
    ):
        raise ValueError(
            f"cannot resume {path}, as the input differs from that of the first run, or has been changed; {cure}"
        )
    return earlier


def _read_journal(path: Path, slices: range) -> dict[int, Record]:
    """The slices that are both in the journal and on the disk. A kill may have torn a line."""
    done, size = {}, read_record(path)["problem"]["size"]
    journal = (path / JOURNAL).read_bytes() if (path / JOURNAL).is_file() else b""
    for text in journal.splitlines():
        try:
            line = json.loads(text)
            if line["slice"] in slices and _is_whole(path / slice_name(line["slice"]), (size, size)):
                done[line["slice"]] = line
        except (ValueError, KeyError, TypeError):
            continue
    return done


def _is_whole(path: Path, shape: tuple[int, ...]) -> bool:
    try:
        return open_file(path).arrays[ONLY].shape == shape
    except (ValueError, KeyError, FileNotFoundError):
        return False


def _summarise(record: Record, lines: list[Record], data_range: float, side_by_side: int) -> Results:
    """One run for the whole stack. Its steps are those of a slice, and its seconds those of a worker."""
    if not lines:
        return Results(record)

    def mean(name: str) -> Any:
        return None if any(line[name] is None for line in lines) else float(np.mean([line[name] for line in lines]))

    def pooled(name: str) -> float | None:
        energy = [line["energy"] + 1e-300 for line in lines]
        if mean(name) is None:
            return None
        return float(np.sqrt(np.average([line[name] ** 2 for line in lines], weights=energy)))

    rule, mse, stops = record["settings"]["rule"], mean("mse"), [line["stop"] for line in lines]
    run = {
        "label": rule,
        "rule": rule,
        "trial": 0,
        "value": None,
        "seed": record["settings"]["seed"],
        "steps": round(mean("steps")),
    }
    run |= {"sweeps": mean("sweeps"), "seconds": mean("seconds") * len(lines) / side_by_side, "flops": None}
    run |= {"stop": max(sorted(set(stops)), key=stops.count) if record["complete"] else "interrupted"}
    run |= {"residual": pooled("residual"), "relative_mse": mse / mean("truth_power") if mean("truth_power") else None}
    run |= {
        "mse": mse,
        "psnr": mse and metrics.psnr(mse, data_range),
        "ssim": mean("ssim"),
        "holdout_error": pooled("holdout_error"),
    }
    record["runs"] = [run | {"history": {}}]
    record["problem"]["left_out"] = left_out = sum(line["left_out"] for line in lines)
    if left_out:
        record["assumptions"].append(f"left out: {left_out:,} rays of the volume, dead, not finite or masked")
    return Results(record)


def _add_cuts(results: Results, path: Path, slices: range) -> None:
    """Three cuts through the middle, from the saved slices."""
    problem, run = results.record["problem"], results.record["runs"][0]
    size, middle, stride = problem["size"], slices[len(slices) // 2], -(-len(slices) // _CUT_SLICES)
    half = slice(size // 2, size // 2 + 1)
    stored = [open_file(path / slice_name(index)).arrays[ONLY] for index in slices[::stride]]
    depth = len(slices) * problem["slice_spacing"] / (size * problem["pixel"])
    cuts = {
        f"slice {middle}": (open_file(path / slice_name(middle)).arrays[ONLY].read(), 1.0),
        f"row {half.start}": (np.array([one.read((half, slice(None)))[0] for one in stored]), depth),
        f"column {half.start}": (np.array([one.read((slice(None), half))[:, 0].copy() for one in stored]), depth),
    }
    for label, (image, height) in cuts.items():
        name = f"cut_{label.split()[0]}"
        results.arrays[name] = thumbnail(image, _CUT_SIDE)
        panel = {"label": label, "name": label, "rule": run["rule"], "image": name, "height": height}
        results.panels.append(panel | {"baseline": False, "trial": 0, "trials": 1} | dict.fromkeys(metrics.SCORES))
