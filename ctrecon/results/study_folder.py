"""A study's folder: study.json, a result folder for each problem, and the summary."""

from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from ctrecon.results import claim
from ctrecon.results.folder import STUDY_INDEX, OutputFolder, owned
from ctrecon.results.record import Record
from ctrecon.results.storage import RECORD, read_record
from ctrecon.results.study import Study
from ctrecon.support import files

FORMAT = 1
SUMMARY_FILES = ("summary.csv", "summary.md", "summary.tex", "profile.png", "profile.pdf", "report.html")
RESERVED = (STUDY_INDEX, RECORD, *SUMMARY_FILES)  # no problem's folder may have one of these names


@dataclass
class StudyIndex:
    """study.json. `problems` has a digest of what was asked of each problem that was begun."""

    format: int = FORMAT
    complete: bool = False
    problems: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


class StudyFolder(OutputFolder):
    """The `OutputFolder` of a study."""

    index = STUDY_INDEX
    usual = SUMMARY_FILES
    refusal = "holds a study; add --resume to finish it or --overwrite to replace it"

    def __init__(self, path: Path | str | None, overwrite: bool, report: bool, resume: bool) -> None:
        if resume and overwrite:
            raise ValueError("--resume keeps the finished problems and --overwrite replaces them; give one")
        super().__init__(path, overwrite, "ctrecon-study", report, resume)

    def listed(self, place: Path) -> list[str]:
        records = saved_records(place, read_index(place))
        of_problems = [f"{name}/{file}" for name, record in records.items() for file in (RECORD, *owned(record))]
        return [*SUMMARY_FILES, *of_problems]


def read_index(folder: Path) -> StudyIndex:
    """study.json, checked."""
    path = folder / STUDY_INDEX
    try:
        index = msgspec.json.decode(path.read_bytes(), type=StudyIndex)
    except msgspec.DecodeError as error:
        raise ValueError(f"{path} is damaged ({error}); choose another folder with -o") from None
    if index.format > FORMAT:
        raise ValueError(f"{folder} has format {index.format}, newer than this ctrecon's; upgrade ctrecon")
    if strays := [name for name in index.problems if "/" in name or not files.is_within(name)]:
        raise ValueError(f"{path} is damaged ({strays[0]!r} is no folder within it); choose another folder with -o")
    return index


def saved_records(folder: Path, index: StudyIndex) -> dict[str, Record]:
    """The record of each problem that has one, by name, whether or not its run was complete."""
    for name in index.problems:
        if (folder / name).is_dir():
            claim.tidy(folder / name)
    return {name: read_record(folder / name) for name in index.problems if (folder / name / RECORD).is_file()}


def load_study(folder: Path) -> Study:
    """A saved study, with the problems that were solved to their end."""
    claim.tidy(folder)
    index = read_index(folder)
    records = {name: record for name, record in saved_records(folder, index).items() if record.complete}
    names = list(dict.fromkeys([*index.problems, *index.failures]))
    return Study(folder, names, records, index.failures, was_interrupted=not index.complete)
