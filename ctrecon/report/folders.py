"""What a result folder holds besides its arrays and its record. Matplotlib is loaded only to draw."""

import functools
from pathlib import Path

from ctrecon.report import tables
from ctrecon.report.painter import Painter, paint_here
from ctrecon.results.folder import OutputFolder
from ctrecon.results.record import Results
from ctrecon.results.storage import EXTRAS, write_arrays

_TABLES = [f"tables/{name}{suffix}" for name in ("scores", "verdict") for suffix in tables.FORMS]
POSSIBLE = (EXTRAS, "extras/truth.tif", "extras/truth.npy", "extras/fbp.tif", *_TABLES)


def save(results: Results, folder: OutputFolder, gif: bool = False, paint: Painter = paint_here) -> None:
    """All the files, in place of any earlier results."""
    folder.publish(results.record, functools.partial(fill, results, gif=gif, pictures=folder.report, paint=paint))


def fill(results: Results, folder: Path, gif: bool = False, pictures: bool = True, paint: Painter = paint_here) -> None:
    """Write into an empty folder. Interrupted results get no pictures, so that the exit is prompt."""
    write_arrays(results, folder)
    if results.record.runs:
        tables.write(tables.runs_table(results), folder / "metrics.csv")
    if verdict := results.record.verdict:
        write_forms(tables.verdict_table(verdict.rules), folder / "tables" / "verdict")
    if results.record.command == "compare":
        write_forms(tables.summary_table(results), folder / "tables" / "scores")
    if pictures and results.record.complete:
        for name, content in paint(results, gif).items():
            (folder / name).write_bytes(content)


def write_forms(table: tables.Table, stem: Path) -> None:
    """A table as CSV, Markdown and LaTeX."""
    stem.parent.mkdir(exist_ok=True)
    for suffix in tables.FORMS:
        tables.write(table, stem.with_suffix(suffix))
