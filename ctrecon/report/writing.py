"""Results into files: the usual set of a result folder, or one file of the user's choice."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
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
from ctrecon.results.record import GIF, SINOGRAM, InspectionSummary, Results
from ctrecon.support import checks, files

FIGURES = (".png", ".pdf", ".svg")
SUFFIXES = (*FIGURES, ".html", ".gif", *tables.FORMS)
_CONTENTS = dict.fromkeys(FIGURES, ("gallery", "budgets", "curves")) | dict.fromkeys(
    tables.FORMS, ("scores", "verdict")
)
_CURVES_DPI = 200
_PAGE_PIXELS = 1.6e6  # for a gallery that is too heavy for the page as it is
_PAGE_BYTES = 900_000


def pictures(results: Results, gif: bool) -> dict[str, bytes]:
    """gallery.png, convergence.png, report.html and the like, by name."""
    layout = Layout()
    with style.drawing(texts([results])):
        gallery, curves, html = _report(results, layout)
        made = {"gallery.png": gallery, "report.html": html.encode(errors="replace")}
        if curves:
            made["convergence.png"] = curves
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
    """By its extension a figure, a table, a page or a GIF. `show` is one of _CONTENTS."""
    suffix, results = path.suffix.lower(), problems[0]
    choices = _CONTENTS.get(suffix, ("gallery",))
    show = checks.choice(f"content for a {suffix} file:", show or choices[0], choices)
    if len(problems) > 1 and (suffix not in FIGURES or show == "curves"):
        names = " and ".join(results.record.problem.name for results in problems)
        raise ValueError(
            f"these folders hold different problems ({names}), whose errors are not comparable; "
            "give those of one problem, or draw a .png, .pdf or .svg gallery, which keeps them apart"
        )
    verdict = results.record.verdict if show == "verdict" else None
    if show == "verdict" and not verdict:
        raise ValueError("a verdict needs finished runs of two rules or more")
    with style.drawing(texts(problems)), files.atomic(path) as partial:
        if suffix in tables.FORMS:
            table = tables.verdict_table(verdict.rules) if verdict else tables.summary_table(results)
            tables.write(table, partial, suffix)
        elif suffix == ".html":
            partial.write_text(_report(results, layout)[2], encoding="utf-8", errors="replace")
        elif suffix == ".gif":
            partial.write_bytes(animation(results, layout))
        elif show == "curves":
            style.save(draw_curves(results, layout), partial, suffix[1:], layout.dpi or 300)
        else:
            figure, dpi = draw_gallery(problems, layout, show == "budgets")
            style.save(figure, partial, suffix[1:], dpi)


def notebook_html(results: Results) -> str:
    """A picture and a table."""
    with style.drawing(texts([results])):
        return snippet(results, _png(draw_gallery([results], Layout())[0], 150))


def texts(problems: Sequence[Results]) -> list[str]:
    """The user's own words that a figure may show."""
    return [text for one in problems for text in (one.record.problem.name, *(panel.label for panel in one.panels))]


def _report(results: Results, layout: Layout) -> tuple[bytes, bytes | None, str]:
    is_plain = not (layout.errors or layout.zoom or layout.columns) and layout.profile is None
    by_budget = is_plain and has_budgets(results) and all(panel.budgets or panel.baseline for panel in results.panels)
    figure, dpi = draw_gallery([results], layout, by_budget)
    with ThreadPoolExecutor(1) as pool:
        packing = pool.submit(_whole_and_light, style.raster(figure, dpi), dpi)
        curves = _png(draw_curves(results, layout), _CURVES_DPI) if series(results) else None
        gallery, shown = packing.result()
    return gallery, curves, page(results, layout, shown, curves)


def _whole_and_light(gallery: Image.Image, dpi: float) -> tuple[bytes, bytes]:
    """The PNG for its own file, and that for the page."""
    whole, scale = style.packed(gallery, dpi), (_PAGE_PIXELS / gallery.width / gallery.height) ** 0.5
    if len(whole) <= _PAGE_BYTES or scale >= 1:
        return whole, whole
    size = (round(scale * gallery.width), round(scale * gallery.height))
    return whole, style.packed(gallery.convert("RGB").resize(size, Image.Resampling.HAMMING), scale * dpi)


def _png(figure: Figure, dpi: float) -> bytes:
    return style.packed(style.raster(figure, dpi), dpi)
