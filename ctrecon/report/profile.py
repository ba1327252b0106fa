"""A study's performance profile (Dolan and Moré), and its page."""

import io

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ctrecon.report import page, style
from ctrecon.report.bitmaps import data_uri
from ctrecon.report.tables import Table
from ctrecon.results.study import PROFILED, Study

_DPI = 200


def pictures(study: Study, table: Table, answer: list[str]) -> dict[str, bytes]:
    """The profile, where two rules can be compared, and the page, by the names of their files."""
    made = {}
    with style.drawing(row.label for row in study.standings):
        figure = draw_profile(study) if study.ratios("steps") else None
        for form in ("png", "pdf") if figure else ():
            style.save(figure, out := io.BytesIO(), form, _DPI)  # type: ignore[arg-type]
            made[f"profile.{form}"] = out.getvalue()
    html = (
        page.templates()
        .get_template("study.html")
        .render(study=study, answer=answer, summary=page.shown(table), profile=figure and data_uri(made["profile.png"]))
    )
    return made | {"report.html": html.encode(errors="replace")}


def draw_profile(study: Study) -> Figure:
    """For each factor, the share of the problems on which a rule is within that factor of the best."""
    rules = {row.label: row.rule for row in study.standings}
    looks = dict(zip(rules, style.looks(rules.values()), strict=True))
    figure = Figure(figsize=(7.0, 2.3), layout="constrained")
    for axes, cost in zip(figure.subplots(1, len(PROFILED), sharey=True), PROFILED, strict=True):
        ratios = study.ratios(cost)
        end = 1.3 * max([1.5, *(ratio for own in ratios.values() for ratio in own if ratio < np.inf)])
        for label, own in ratios.items():
            corners = np.unique([1, *(ratio for ratio in own if ratio < np.inf), end])
            axes.step(corners, [np.mean(np.array(own) <= at) for at in corners], where="post", **looks[label])
        axes.set(
            xscale="log",
            xlim=(0.96, end),
            ylim=(-0.04, 1.04),
            xlabel=f"{study.unit_of(cost)}, over those of the best rule",
        )
        axes.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if 3 < end < 300 else (1, 1.5, 2) if end <= 3 else (1,))
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        style.add_grid(axes)
    figure.axes[0].set_ylabel("problems within that factor")
    timed = study.ratios("seconds")
    labels = [label if label in timed else f"{label} (Python, so not timed)" for label in looks]
    style.add_legend(figure, [Line2D([], [], **look) for look in looks.values()], labels)
    return figure
