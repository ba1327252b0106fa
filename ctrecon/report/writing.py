"""Results into files: the usual set of a result folder, or one file of the user's choice."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from ctrecon.report import style, tables
from ctrecon.report.bitmaps import animation
from ctrecon.report.budgets import has_budgets
from ctrecon.report.curves import draw_curves, series
from ctrecon.report.gallery import draw_gallery, draw_sinogram
from ctrecon.report.page import page, snippet, templates
from ctrecon.report.style import Layout
from ctrecon.report.table_files import TABLE_FORMS, write_table
from ctrecon.report.trend_plot import draw_trend
from ctrecon.results import volumes
from ctrecon.results.record import GIF, SINOGRAM, InspectionSummary, Results
from ctrecon.support import checks, files

FIGURES = (".png", ".pdf", ".svg")
STACKS = (".tif", ".tiff")
SUFFIXES = (*FIGURES, ".html", ".gif", *TABLE_FORMS, *STACKS)
_PLOTS = {"curves": draw_curves, "trend": draw_trend}
_PICTURES = ("gallery", "budgets", "montage", *_PLOTS)
_CONTENTS = dict.fromkeys(FIGURES, _PICTURES) | dict.fromkeys(TABLE_FORMS, ("scores", "verdict"))
_TREND_WIDTH = 4.0  # inches; on a phone that is still legible
_CURVES_DPI = 200
_PAGE_PIXELS = 1.6e6  # for a gallery that is too heavy for the page as it is
_PAGE_BYTES = 900_000


def pictures(results: Results, gif: bool) -> dict[str, bytes]:
    """gallery.png, convergence.png, report.html and the like, by name."""
    layout = Layout()
    with style.drawing(texts([results])):
        made = _report(results, layout)
        if gif and any(panel.frames for panel in results.panels):
            made[GIF] = animation(results, layout)
        if isinstance(problem := results.record.problem, InspectionSummary):
            made["sinogram.png"] = _png(draw_sinogram(problem, results.arrays[SINOGRAM], layout), _CURVES_DPI)
    return made


def rehearse() -> None:
    """Load the fonts, the templates and whatever else the first picture would wait for."""
    for name in templates().list_templates():
        templates().get_template(name)
    with style.drawing([]):
        figure = Figure((1, 1))
        figure.add_subplot().imshow([[0.0, 1.0]])
        figure.suptitle("ctrecon", weight="bold")
        _png(figure, 30)


def write_file(problems: Sequence[Results], path: Path, layout: Layout, show: str | None) -> None:
    """By its extension a figure, a table, a page, a GIF or a volume's stack. `show` is one of _CONTENTS."""
    suffix = path.suffix.lower()
    results = problems[0]
    choices = _CONTENTS.get(suffix, ("gallery",))
    show = show and checks.choice(f"content for a {suffix} file:", show, choices)
    if suffix not in FIGURES:
        _require_one(problems)
    if layout.fields and suffix not in TABLE_FORMS:
        raise ValueError("--fields chooses the columns of a table; write a .csv, .md or .tex file, or leave it out")
    with style.drawing(texts(problems)), files.atomic(path) as partial:
        if suffix in TABLE_FORMS:
            write_table(_table(results, layout, show), partial, suffix, layout.width)
        elif suffix in STACKS:
            volumes.write_stack(results, partial)
        elif suffix == ".html":
            partial.write_bytes(_report(results, layout)["report.html"])
        elif suffix == ".gif":
            partial.write_bytes(animation(results, layout))
        else:
            drawn = figure_of(problems, layout, show)
            style.save(drawn, partial, suffix[1:], drawn.dpi)


def figure_of(problems: Sequence[Results], layout: Layout, show: str | None) -> Figure:
    """One of _PICTURES, at the dpi that suits it. Call it within `style.drawing`."""
    show = checks.choice("figure", show or ("curves" if layout.against or layout.bound else "gallery"), _PICTURES)
    if show in _PLOTS:
        _require_one(problems)
        figure = _PLOTS[show](problems[0], layout)
        dpi = float(layout.dpi or 300)
    elif layout.against or layout.bound or layout.xlim or layout.ylim:
        raise ValueError(
            "--against, --bound, --xlim and --ylim are for --show curves or trend; add that, or leave them out"
        )
    else:
        if show == "montage" or layout.slices:
            problems = [volumes.with_slices(results, layout.slices) for results in problems]
        figure, dpi = draw_gallery(problems, layout, show == "budgets")
    figure.set_dpi(dpi)
    return figure


def _table(results: Results, layout: Layout, show: str | None) -> tables.Table:
    if show == "verdict" and not results.record.verdict:
        raise ValueError("a verdict needs finished runs of two rules or more on one problem")
    verdict = results.record.verdict if show == "verdict" else None
    table = tables.captioned_verdict(verdict) if verdict else tables.summary_table(results)
    return tables.chosen_columns(table, layout.fields) if layout.fields else table


def _require_one(problems: Sequence[Results]) -> None:
    if len(problems) > 1:
        names = " and ".join(results.record.problem.name for results in problems)
        raise ValueError(
            f"these folders hold different problems ({names}), whose errors are not comparable; "
            "give those of one problem, or draw a .png, .pdf or .svg gallery, which keeps them apart"
        )


def notebook_html(results: Results) -> str:
    """A picture and a table."""
    with style.drawing(texts([results])):
        return snippet(results, _png(draw_gallery([results], Layout())[0], 150))


def texts(problems: Sequence[Results]) -> list[str]:
    """The user's own words that a figure may show."""
    return [text for one in problems for text in (one.record.problem.name, *(panel.label for panel in one.panels))]


def _report(results: Results, layout: Layout) -> dict[str, bytes]:
    """The page, and the pictures that it shows, by the names of their files."""
    is_plain = not (layout.errors or layout.zoom or layout.columns) and layout.profile is None
    by_budget = is_plain and has_budgets(results) and all(panel.budgets or panel.baseline for panel in results.panels)
    figure, dpi = draw_gallery([results], layout, by_budget)
    with ThreadPoolExecutor(1) as pool:
        packing = pool.submit(_whole_and_light, style.raster(figure, dpi), dpi)
        plots = {"convergence.png": draw_curves(results, layout)} if series(results) else {}
        if results.record.parameters:
            plots["trend.png"] = draw_trend(results, replace(layout, width=_TREND_WIDTH))
        made = {
            name: _png(plot, _CURVES_DPI if name != "trend.png" else 2 * _CURVES_DPI) for name, plot in plots.items()
        }
        made["gallery.png"], shown = packing.result()
    html = page(results, layout, shown, made.get("convergence.png"), made.get("trend.png"))
    return made | {"report.html": html.encode(errors="replace")}


def _whole_and_light(gallery: Image.Image, dpi: float) -> tuple[bytes, bytes]:
    """The PNG for its own file, and that for the page."""
    whole = style.packed(gallery, dpi)
    scale = (_PAGE_PIXELS / gallery.width / gallery.height) ** 0.5
    if len(whole) <= _PAGE_BYTES or scale >= 1:
        return whole, whole
    size = (round(scale * gallery.width), round(scale * gallery.height))
    return whole, style.packed(gallery.convert("RGB").resize(size, Image.Resampling.HAMMING), scale * dpi)


def _png(figure: Figure, dpi: float) -> bytes:
    return style.packed(style.raster(figure, dpi), dpi)
