"""Carrying out a study, and gathering its trials into `Results`."""

from collections.abc import Mapping

import numpy as np

from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.slices import ScanProblem
from ctrecon.sbp.driver import Picker
from ctrecon.study import metrics
from ctrecon.study.design import FBP, Entry, Study
from ctrecon.study.results import Record, Results, new_record, ranking_metric
from ctrecon.study.trial import Trial, run_trial, thumbnail
from ctrecon.study.verdict import verdict
from ctrecon.support import limits, signatures
from ctrecon.support.workers import Control, Place, workers

_MAP_SIDE = 360


def carry_out(study: Study, scheduler: str | None, control: Control, baseline: bool = True) -> Results:
    """Run every trial. After a cancel, the results hold those that had begun."""
    first = study.entries[0].problem
    threads = limits.thread_count(first.method.threads)
    for note in study.notes:
        control.say(note)
    if study.direct:
        return gather(study, {(0, 0): _direct(first, threads)}, False)
    kept = (
        12.0 * first.summary["columns"] + 8.0 * first.summary["rows"] + 48.0 * min(first.summary["columns"], 4e4) + 2e4
    )
    limits.require_memory(
        kept * study.trials * len(study.entries), "keeping every trial", "use fewer --trials, or --bin"
    )
    tasks = [(index, trial) for trial in range(study.trials) for index in range(len(study.entries))]
    with workers(scheduler, threads, control) as pool:
        warm_up(study)
        most = int(limits.free_memory() / first.memory) if isinstance(first, ScanProblem) else len(tasks)
        done = dict(pool.run(_task, study.entries, tasks, control, most))
    return gather(study, done, baseline)


def warm_up(study: Study) -> None:
    """Compile the kernels, and fail now if a pairing cannot work."""
    for entry in study.entries:
        Picker(entry.problem.start(1)[0], entry.rule, np.random.default_rng(0))


def _task(entries: list[Entry], task: tuple[int, int], place: Place) -> Trial:
    entry = entries[task[0]]
    return run_trial(entry.problem, entry.rule, entry.problem.method.seed + task[1], place)


def gather(study: Study, done: Mapping[tuple[int, int], Trial], baseline: bool) -> Results:
    """Results from the trials by (entry, trial). Each entry is shown by its median trial."""
    first = study.entries[0].problem
    settings = first.settings | {"method": FBP if study.direct else "sbp", "trials": study.trials}
    if study.direct:
        settings = {name: settings[name] for name in ("method", "every", "grid")}
    results = Results(new_record(study.command, study.repeat, dict(first.summary), settings, list(study.notes)))
    record = results.record
    record["parameter"] = study.parameter and signatures.flag(study.parameter)[2:]
    for (index, number), trial in sorted(done.items()):
        entry = study.entries[index]
        record["runs"].append({"label": entry.label, "rule": None, "trial": number, "value": entry.value} | trial.run)
    finished = sum(run["stop"] != "interrupted" for run in record["runs"])
    record["complete"] = finished == study.trials * len(study.entries)
    if first.truth is not None:
        record["truth"] = "extras/truth" + (".tif" if first.truth.ndim == 2 else ".npy")
        results.arrays[record["truth"]] = metrics.as_saved(first.truth)
    if baseline and record["complete"]:
        add_baselines(study, results)
    metric = ranking_metric([run for run in record["runs"] if run["stop"] != "interrupted"])
    for index, entry in enumerate(study.entries):
        ranked = sorted(
            ((number, trial) for (owner, number), trial in done.items() if owner == index),
            key=lambda pair: (np.inf if pair[1].run[metric] is None else pair[1].run[metric], pair[0]),
        )
        if ranked:
            number, trial = ranked[(len(ranked) - 1) // 2]
            panel = _panel(results, entry.label, entry, trial, study.file_of(entry))
            panel |= {
                "trial": number,
                "trials": len(ranked),
                "settings": entry.problem.settings if study.parameter else None,
            }
            record["panels"].append(panel)
    if study.command == "solve" and first.summary["order"] and not study.parameter and done:
        results.arrays["x.npy"] = done[0, 0].image.ravel(first.summary["order"])
    record["verdict"] = verdict(results)
    return results


def add_baselines(study: Study, results: Results) -> None:
    """FBP of each distinct measured scan, before the other panels."""
    distinct = {entry.problem.summary["fingerprint"]: entry for entry in reversed(study.entries)}
    for place, entry in enumerate(sorted(distinct.values(), key=lambda entry: entry.value or 0)):
        problem, several = entry.problem, len(distinct) > 1
        if isinstance(problem, ScanProblem) and problem.scans[0].model is None and not study.direct:
            label = "FBP" + entry.label.removeprefix(entry.name) * several
            trial = _direct(problem, limits.thread_count(problem.method.threads))
            shown = entry._replace(name="FBP", value=entry.value if several else None)
            panel = _panel(results, label, shown, trial, f"extras/fbp{f'-{place + 1}' * several}.tif")
            results.panels.insert(place, panel | {"baseline": True})


def _panel(results: Results, label: str, entry: Entry, trial: Trial, image: str) -> Record:
    panel = {"label": label, "name": entry.name, "rule": trial.run["rule"], "value": entry.value, "image": image}
    panel |= {"baseline": False, "trial": 0, "trials": 1} | {
        name: trial.run[name] for name in (*metrics.SCORES, "seconds")
    }
    results.arrays[image] = metrics.as_saved(trial.image)
    if trial.frames:
        panel |= {"frames": f"frames_{len(results.panels)}", "frame_steps": list(trial.frames)}
        results.arrays[panel["frames"]] = np.stack(list(trial.frames.values()))
    if trial.picks.size:
        panel["picks"] = f"picks_{len(results.panels)}"
        results.arrays[panel["picks"]] = thumbnail(trial.picks, _MAP_SIDE)
    return panel


def _direct(problem: Problem, threads: int) -> Trial:
    assert isinstance(problem, ScanProblem)
    grid, run = problem.filtered_back_projection(threads)
    image = problem.cropped(grid)
    run |= (
        {"rule": FBP, "seed": None, "flops": None}
        | problem.errors_of(grid)
        | metrics.against_truth(image, problem.truth)
    )
    return Trial(run | {"history": {}}, image, {}, np.empty((0, 0)))
