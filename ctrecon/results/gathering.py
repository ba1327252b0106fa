"""From the trials of a study to `Results`. Each entry is shown by its median trial."""

import math
import re
from dataclasses import replace
from pathlib import PurePosixPath
from typing import TypeVar

import numpy as np
from msgspec import UNSET, UnsetType

from ctrecon.diagnosis.assessment import of_image
from ctrecon.diagnosis.trust import Trust
from ctrecon.reconstruction.problem import Problem, ScanProblem
from ctrecon.reconstruction.runs import Run, SystemSummary
from ctrecon.reconstruction.scores import SCORES, as_saved
from ctrecon.reconstruction.trial import Trial
from ctrecon.results.record import CONVERGED, SINOGRAM, Panel, Record, Results, Snapshot
from ctrecon.sbp.acceleration import NO_SOLUTION
from ctrecon.sbp.own.files import rule_files
from ctrecon.scan import sinograms
from ctrecon.scan.scan import Scan
from ctrecon.study.baselines import Baselines
from ctrecon.study.design import Entry, Study
from ctrecon.study.running import Trials
from ctrecon.study.verdict import MARK, ranking_metric
from ctrecon.support.notes import Note
from ctrecon.support.thumbnails import thumbnail

T = TypeVar("T")
_MAP_SIDE = 360
_UNSOLVED = 0.5  # a residual
UNSOLVED = "unsolved"  # the topic of that warning


def file_of(study: Study, place: int) -> str:
    """Where the image of an entry is saved."""
    summary = study.entries[place].problem.summary
    suffix = ".npy" if isinstance(summary, SystemSummary) and not summary.order else ".tif"
    if study.command != "compare" and not study.parameters:
        return "image.tif" if suffix == ".tif" else "x.npy"
    names = [entry.label if entry.values else entry.name for entry in study.entries]
    if study.command != "compare":
        names = [f"{entry.solver.rule_name(entry.problem)}, {entry.label}" for entry in study.entries]
    slugs = [re.sub(r"[^\w=.+-]+", "_", name).strip("._")[:80] or "rule" for name in names]
    clash = [slug.lower() for slug in slugs].count(slugs[place].lower()) > 1
    return f"images/{slugs[place]}_{place + 1}{suffix}" if clash else f"images/{slugs[place]}{suffix}"


def gather(study: Study, done: Trials, baselines: Baselines = (), pictured: Trials | None = None) -> Results:
    """The results of a study. The pictures are chosen from `pictured`, by default from all trials."""
    _, _, solver, first, _ = study.entries[0]
    settings = solver.recorded(first) | ({"trials": study.trials} if solver.uses_prior else {})
    record = Record(
        command=study.command, repeat=study.repeat, problem=first.summary, settings=settings, assumptions=study.notes
    )
    record.rule_files = rule_files(entry.solver.rule for entry in study.entries) or UNSET
    results, (record.parameter, record.second_parameter) = Results(record), _pair(study.parameters)
    for (place, number), trial in sorted(done.items()):
        entry = study.entries[place]
        record.runs.append(replace(_labelled(trial.run, entry), trial=number))
    finished = [run for run in record.runs if run.stop != "interrupted"]
    if labels := list(dict.fromkeys(run.label for run in record.runs if run.no_solution)):
        text = f"{'; '.join(labels)}: {NO_SOLUTION}; try --slack auto"
        record.assumptions = [*record.assumptions, Note("acceleration", text, "warning")]
    if study.command == "solve":
        record.assumptions = [*record.assumptions, *_if_too_slow(finished, first)]
    record.complete = len(finished) == study.trials * len(study.entries)
    if truths := [entry.problem.truth for entry in study.entries if entry.problem.truth is not None]:
        record.truth = "extras/truth.tif" if truths[0].ndim == 2 else "extras/truth.npy"
        results.arrays[record.truth] = as_saved(max(truths, key=len))
    add_baselines(results, baselines)
    for place, entry in enumerate(study.entries):
        if own := {number: trial for (owner, number), trial in (pictured or done).items() if owner == place}:
            number = _median({number: trial.run for number, trial in own.items()}, ranking_metric(finished))
            panel = _panel(results, entry, own[number], file_of(study, place))
            own_settings = entry.problem.settings.recorded() if study.parameters or entry.solver.changes else None
            if entry.solver.uses_prior and entry.solver.rule is None and entry.problem.settings.prior.is_exact:
                panel = replace(panel, former_rule="skm")
            record.panels.append(replace(panel, trial=number, trials=len(own), settings=own_settings))
    order = first.summary.order if isinstance(first.summary, SystemSummary) else None
    if study.command == "solve" and order and not study.parameters and done:
        results.arrays["x.npy"] = done[0, 0].image.ravel("F" if order == "F" else "C")
    if isinstance(first, ScanProblem):
        add_sinogram(results, first.slices.first)
        results.add_checks(first.slices.first, _trust(study, done, first))
    results.judge()
    return results


def add_baselines(results: Results, baselines: Baselines) -> None:
    """Put the baselines' panels before the others."""
    for place, (entry, trial) in enumerate(baselines):
        stem = f"extras/{entry.name.lower()}" if not entry.values else f"extras/{entry.name.lower()}-{place + 1}"
        name = CONVERGED if entry.name == MARK else stem + (".tif" if trial.image.ndim == 2 else ".npy")
        if trial.run.history:
            run = _labelled(trial.run, entry)
            results.record.baselines = [*(results.record.baselines or ()), run]
            trial = replace(trial, frames={}, picks=None)
        results.panels.insert(place, replace(_panel(results, entry, trial, name), baseline=True))


def add_sinogram(results: Results, scan: Scan) -> None:
    """A small copy, with the views in order of angle."""
    ordered = sinograms.filled(scan.sinogram)[np.argsort(scan.geometry.angles, kind="stable")]
    results.record.sinogram, results.arrays[SINOGRAM] = SINOGRAM, thumbnail(ordered, _MAP_SIDE)


def _if_too_slow(runs: list[Run], problem: Problem) -> list[Note]:
    """A warning, if the default budget has left most of b unexplained."""
    residual = min((run.residual or 0 for run in runs), default=0)
    if problem.settings.method.budget or residual < _UNSOLVED:
        return []
    cure = "an ill-conditioned system needs more --steps, or larger ones such as --sketch block:size=64"
    return [Note(UNSOLVED, f"x is not a solution yet, as its residual is {residual:.2g}; {cure}", "warning")]


def _pair(items: tuple[T, ...]) -> tuple[T | None, T | UnsetType]:
    """The first and the second, as a record has them where they are missing."""
    return items[0] if items else None, items[1] if len(items) > 1 else UNSET


def _labelled(run: Run, entry: Entry) -> Run:
    value, second_value = _pair(entry.values)
    return replace(run, label=entry.label, value=value, second_value=second_value)


def _trust(study: Study, done: Trials, first: ScanProblem) -> Trust | None:
    """The trust, judged by the run that fits best. That some rules do badly in a comparison is no fault."""
    if not done:
        return study.trust
    (place, _), best = min(done.items(), key=lambda item: item[1].run.residual or 0)
    method = study.entries[place].problem.settings.method
    return of_image(study.trust, not best.image.any(), best.run, first.slices.first, method)


def _median(runs: dict[int, Run], metric: str) -> int:
    errors = {number: getattr(run, metric) for number, run in runs.items()}
    ranked = sorted((math.inf if error is None else error, number) for number, error in errors.items())
    return ranked[(len(ranked) - 1) // 2][1]


def _panel(results: Results, entry: Entry, trial: Trial, image: str) -> Panel:
    """The panel of a trial, whose arrays are added to `results`."""
    run, truth = _labelled(trial.run, entry), entry.problem.truth
    shared = {name: getattr(run, name) for name in (*SCORES, "seconds", "label", "rule", "value", "second_value")}
    panel, results.arrays[image] = (
        Panel(name=entry.name, image=image, refresh=run.refresh, **shared),
        as_saved(trial.image),
    )
    if truth is not None and results.truth is not None and truth.shape != results.truth.shape:
        results.arrays[name := f"extras/truth-{len(truth)}.tif"] = as_saved(truth)
        panel = replace(panel, truth=name)
    for stage in trial.stages:
        results.arrays[name := f"budgets/{PurePosixPath(image).stem}-{stage.steps}.tif"] = stage.image
        snapshot = Snapshot(steps=stage.steps, sweeps=stage.sweeps, image=name, **vars(stage.scores))
        panel = replace(panel, budgets=[*(panel.budgets or ()), snapshot])
    if trial.frames:
        results.arrays[name := f"frames_{len(results.panels)}"] = np.stack(list(trial.frames.values()))
        panel = replace(panel, frames=name, frame_steps=list(trial.frames))
    if trial.picks is not None:
        results.arrays[name := f"picks_{len(results.panels)}"] = thumbnail(trial.picks, _MAP_SIDE)
        panel = replace(panel, picks=name)
    return panel
