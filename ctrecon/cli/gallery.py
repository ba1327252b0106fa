"""ctrecon gallery"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ctrecon.cli import flags


@flags.with_flags("json", "quiet", "overwrite")
def gallery(
    options: flags.Options,
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders.", show_default=False)],
    output: Annotated[
        Path | None, flags.option("FILE", "A .png, .pdf, .svg, .html, .gif, .csv, .md or .tex file.", "--output", "-o")
    ] = None,
    show: Annotated[
        str | None, flags.option("WHAT", "For a figure, gallery, budgets or curves; for a table, scores or verdict.")
    ] = None,
    run: Annotated[
        list[str] | None, flags.option("LABEL", "Repeat it for each run to show, in order; all by default.")
    ] = None,
    label: Annotated[list[str] | None, flags.option("TEXT", "Repeat it to name each run that is shown.")] = None,
    columns: Annotated[int | None, flags.option("N", "Tiles in a row.")] = None,
    window: Annotated[str | None, flags.option("LOW,HIGH", "The values at the ends of the colour map.")] = None,
    cmap: Annotated[str, flags.option("NAME", "A colour map of Matplotlib; gray by default.")] = "gray",
    width: Annotated[float, flags.option("INCHES", "7 by default; a journal's column is about 3.4.")] = 7.0,
    dpi: Annotated[int | None, flags.option("N", "By default 200 to 400, to suit the images.")] = None,
    errors: Annotated[
        bool,
        typer.Option(
            "--errors", metavar=" ", help="Add a row of differences from the truth, or from the converged image."
        ),
    ] = False,
    zoom: Annotated[
        str | None, flags.option("ROW,COLUMN,SIZE", "Add a row of the square with this top left corner.")
    ] = None,
    profile: Annotated[int | None, flags.option("ROW", "Add a row of line profiles.")] = None,
) -> None:
    """Redraw or merge saved results, without solving again."""
    from ctrecon.cli.terminal import Terminal
    from ctrecon.report import merging, style, writing
    from ctrecon.results import storage
    from ctrecon.support import files
    from ctrecon.support.notes import Note

    terminal = Terminal(options)
    path = output or terminal.default_file("gallery.png")
    lists: dict[str, Any] = {
        name: tuple(flags.numbers(f"--{name}", text)) for name, text in (("window", window), ("zoom", zoom)) if text
    }
    layout = style.Layout(columns=columns, cmap=cmap, width=width, dpi=dpi, errors=errors, profile=profile, **lists)
    with terminal.running():
        loaded = [(folder.resolve().name, storage.load(folder)) for folder in folders]
        files.check_output(path, writing.SUFFIXES, terminal.overwrite)
        problems = merging.merge(loaded, run or [], label or [])
        writing.write_file(problems, path, layout, show)
    notes = [line for one in problems for line in one.record.assumptions if line.topic == "merged"]
    notes += [one.record.trust.note for one in problems if one.record.trust and one.record.distrust]
    if len(problems) > 1:
        text = f"the folders hold {len(problems)} different problems; they are not comparable, and drawn apart"
        notes.append(Note("merged", text, "warning"))
    if not all(one.record.complete for one in problems):
        notes.append(Note("run", "these are the results of an interrupted run", "warning"))
    if path.suffix.lower() in writing.FIGURES and (lacking := style.undrawable(writing.texts(problems))):
        notes.append(Note("font", f"no installed font has {lacking}; install one, such as Noto Sans", "warning"))
    terminal.wrote([path], notes, {"panels": sum(len(one.panels) for one in problems)})
