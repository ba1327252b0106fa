"""Carrying out a plan: a comparison for each problem, and then the summary of them all."""

import contextlib
import functools
from dataclasses import replace
from pathlib import Path

from ctrecon.jobs import experiments, identities
from ctrecon.jobs.plans import Planned
from ctrecon.report import study as summary
from ctrecon.results.folder import STUDY_INDEX, OutputFolder, write_index
from ctrecon.results.record import Record
from ctrecon.results.storage import RECORD
from ctrecon.results.study import Study
from ctrecon.results.study_folder import SUMMARY_FILES, StudyFolder, StudyIndex, read_index, saved_records
from ctrecon.support import errors
from ctrecon.support.notes import Note
from ctrecon.support.workers import Control, workers


def run(plan: list[Planned], folder: StudyFolder, control: Control) -> Study:
    """Solve the problems that are not solved yet, until a cancel. One that fails is listed, and the rest go on.

    An earlier study is replaced only once every problem is solved.
    """
    folder.protect(path for planned in plan for path in planned.named_files)
    index = read_index(folder.resumed) if folder.resumed else StudyIndex()
    finished = _finished(plan, folder.resumed, index) if folder.resumed else {}
    folder.expect(f"{planned.name}/{RECORD}" for planned in plan)
    if folder.resume:
        control.say(Note("resume", f"{len(finished)} of {len(plan)} problems are done, and skipped"))
    with folder.workplace() as place:
        study = Study(place, [planned.name for planned in plan], finished)
        _solve_the_rest(plan, study, replace(index, complete=False, failures={}), folder, control)

        def write(stage: Path) -> None:
            summary.write(study, stage, folder.report and study.complete)
            write_index(stage / STUDY_INDEX, replace(index, complete=study.complete, failures=study.failures))

        folder.add(place, write, outdated=SUMMARY_FILES)
        if study.complete and not study.failures:
            folder.complete(place)
            study.folder = folder.path
        elif place != folder.path:
            control.say(folder.postponed(place))
    return study


def _finished(plan: list[Planned], place: Path, index: StudyIndex) -> dict[str, Record]:
    """The records that a resumed study keeps, whose digests are renewed in `index`. Raises if one is out of date."""
    records = saved_records(place, index)
    finished = {}
    for planned in plan:
        name = planned.name
        if name not in records or not records[name].complete:
            continue
        paths = planned.request.paths()
        if not identities.is_unchanged(planned, paths, index.problems[name], place / name):
            cure = "use the same plan, rules and files, or start again with --overwrite"
            raise ValueError(f"cannot resume {place}, as the problem {name} has changed; {cure}")
        index.problems[name] = identities.of_problem(planned, paths)
        finished[name] = records[name]
    return finished


def _solve_the_rest(
    plan: list[Planned], study: Study, index: StudyIndex, folder: StudyFolder, control: Control
) -> None:
    """Each problem is entered in `index` before it is solved, and in `study` afterwards."""
    write_index(study.folder / STUDY_INDEX, index)
    threads = plan[0].request.method.threads
    with workers(threads, control) if control.scheduler else contextlib.nullcontext() as pool:
        for number, planned in enumerate(plan):
            name = planned.name
            if name in study.records or control.cancel.is_set():
                continue
            control.working = True
            control.say(Note(f"problem {number + 1} of {len(plan)}", name))
            say = functools.partial(_say_warning, control, name)
            progress = functools.partial(_progress, control, number, len(plan))
            try:
                folder.protect(paths := planned.request.paths())
                index.problems[name] = identities.of_problem(planned, paths)
                write_index(study.folder / STUDY_INDEX, index)
                with OutputFolder(study.folder / name, overwrite=True, report=folder.report) as output:
                    record = _compare(planned, output, replace(control, say=say, progress=progress, pool=pool))
            except Exception as error:
                if errors.is_disk_full(error):  # the other problems would fail alike
                    raise
                study.failures[name] = errors.explain(error).message
                control.say(Note("failed", f"{name} failed: {study.failures[name]}", "warning"))
            else:
                if record.complete:
                    study.records[name] = record


def _compare(planned: Planned, output: OutputFolder, control: Control) -> Record:
    job = experiments.Job(planned.request, None, control, output, study=planned.called)
    results, _ = experiments.compare(job, planned.lineup)
    return results.record


def _say_warning(control: Control, name: str, note: Note) -> None:
    """A problem's warnings are printed under its name, and its other notes are only recorded."""
    if note.level == "warning":
        control.say(replace(note, text=f"{name}: {note.text}"))
    else:
        control.say(replace(note, level="default"))


def _progress(control: Control, done: int, count: int, part: float) -> None:
    control.progress((done + part) / count)
