"""trend.png: a score against the parameter that a series varies."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from ctrecon.reconstruction.scores import EXACT_DB
from ctrecon.report import style
from ctrecon.report.style import Layout
from ctrecon.report.trends import trend_score, trends
from ctrecon.report.words import HEADINGS
from ctrecon.results.record import Results

_AXES = {"size": "pixels a side", "noise": "relative noise"}
_MOST_TICKS = 8


def draw_trend(results: Results, layout: Layout) -> Figure:
    """A line for each rule and for each baseline."""
    if not (shown := trends(results)):
        raise ValueError("a trend needs a list of values, as from --views 8,16,32; these results have none")
    figure = Figure(figsize=(layout.width, min(0.62 * layout.width, 3.0)), layout="constrained")
    axes = figure.add_subplot()
    lines = []
    parameter = results.record.parameters[0]
    for trend, look in zip(shown, style.looks(trend.rule for trend in shown), strict=True):
        if np.isnan(trend.values[0]):
            lines.append(axes.axhline(trend.scores[0], color=look["color"], linestyle=look["linestyle"], linewidth=1))
        else:
            lines += axes.plot(trend.values, trend.scores, **look)
    values = sorted({value for trend in shown for value in trend.values if not np.isnan(value)})
    if values and 0 < 4 * values[0] <= values[-1]:
        axes.set_xscale("log")
    ticks = values[:: -(-len(values) // _MOST_TICKS) or 1]
    axes.set_xticks(ticks, [f"{value:g}" for value in ticks])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set(xlabel=_AXES.get(parameter, parameter), ylabel=HEADINGS[trend_score(results)])
    if any(EXACT_DB in trend.scores for trend in shown):
        axes.yaxis.set_major_locator(ticker.MultipleLocator(20))
        axes.yaxis.set_major_formatter(lambda value, _: "exact" if value == EXACT_DB else f"{value:g}")
    axes.set(xlim=layout.xlim, ylim=layout.ylim)
    style.add_grid(axes)
    style.add_legend(figure, lines, [trend.label for trend in shown])
    return figure
