"""Error against steps, flops and seconds: the median over the trials, its quartiles, and the extremes."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ctrecon.reconstruction.runs import Run
from ctrecon.report import style
from ctrecon.report.style import Layout
from ctrecon.report.words import METRICS, power_of_ten, short
from ctrecon.results.record import Panel, Results
from ctrecon.study.verdict import MARK, axis, have_unlike_steps, settling_point
from ctrecon.support.checks import Array

_POINTS = 160
_FLOOR = 1e-32
_AFTER = 1.2  # times the cost at which the last rule settles: where a curve ends
_BOUND_LOOKS: list[dict[str, Any]] = [
    {"color": grey, "linestyle": dashes, "linewidth": 2.2, "alpha": 0.5}
    for dashes in ("-", "--", ":", "-.")
    for grey in ("#555555", "#AAAAAA")
]
_ROW = 2.0
_NARROWEST = 2.0


def series(results: Results) -> list[tuple[Panel, list[Run]]]:
    """The panels that have a history, with their trials."""
    metric = results.metric
    listed = [(panel, [run for run in results.runs(panel.label) if metric in run.history]) for panel in results.panels]
    return [(panel, runs) for panel, runs in listed if runs]


def draw_curves(results: Results, layout: Layout) -> Figure:
    """One panel for each cost, stacked if the figure is narrow; or just the one that the layout names."""
    shown = series(results)
    metric = results.metric
    if not shown:
        raise ValueError("these results have no history to draw: FBP and volumes keep none")
    # A step of SIRT is not one of SBP, but each passes through the data once a sweep.
    is_mixed = any(panel.baseline for panel, _ in shown) or have_unlike_steps([runs[0] for _, runs in shown])
    costs = ["sweeps" if is_mixed and len(results.cases) == 1 else "steps", "flops", "seconds"]
    if len(results.cases) > 1 and len({panel.name for panel, _ in shown}) > 1:
        costs[0] = "sweeps"
    if not any(axis(runs[0], "flops") is not None for _, runs in shown):
        costs.remove("flops")
    if layout.bound and layout.against not in (None, "steps"):
        raise ValueError("the bound is drawn against the steps; leave out --against or --bound")
    costs[0] = "steps" if layout.bound else costs[0]
    if layout.against:
        if not any(axis(runs[0], layout.against) is not None for _, runs in shown):
            raise ValueError(f"these runs have no count of {layout.against}; use --against steps or seconds")
        costs = [layout.against]
    elif layout.xlim:
        raise ValueError("--xlim is for one panel; choose it with --against steps, flops or seconds")
    if layout.ylim and layout.ylim[0] <= 0:
        raise ValueError("the error is drawn on a logarithmic scale, so --ylim must start above zero")
    has_slack = any((panel.settings or results.record.settings).get("mu") for panel, _ in shown if not panel.baseline)
    early = has_slack or "sweeps" in costs  # most happens in the first steps
    across = len(costs) if layout.width / len(costs) >= _NARROWEST else 1
    height = len(costs) // across * _ROW if len(costs) > 1 else min(0.6 * layout.width, 1.5 * _ROW)
    figure = Figure(figsize=(layout.width, height), layout="constrained")
    panels = figure.subplots(len(costs) // across, across, sharey=True, squeeze=False).ravel()
    names = [panel.label if panel.label == MARK else panel.rule for panel, _ in shown]
    looks = style.looks(names)
    for axes, cost in zip(panels, costs, strict=True):
        counted = [
            (runs, look) for (_, runs), look in zip(shown, looks, strict=True) if axis(runs[0], cost) is not None
        ]
        for place, (runs, look) in enumerate(counted):  # staggered markers show a line that lies under another
            staggered = look | {"markevery": (0.04 + 0.25 * place / len(counted), 0.25)}
            _band(axes, *_resampled(runs, cost, metric), staggered)
        timed = [runs for runs, _ in counted if not (cost == "seconds" and runs[0].in_python)]
        last = max(_settled(runs, metric, cost) for runs in timed or [runs for runs, _ in counted])
        axes.dataLim.x1 = min(axes.dataLim.x1, _AFTER * last)
        for bound, look in zip(results.bounds if cost == "steps" else (), _BOUND_LOOKS, strict=False):
            axes.plot(steps := np.linspace(0, axes.dataLim.x1, _POINTS), bound.at(steps).clip(axes.dataLim.y0), **look)
    for axes, cost in zip(panels, costs, strict=True):
        _dress(axes, cost, early and not (layout.xlim and layout.xlim[0] <= 0), layout)
    for axes in panels[::across]:
        axes.set_ylabel(METRICS[metric])
    trials = max(len(runs) for _, runs in shown)
    lines = [Line2D([], [], **look) for look in looks]
    title = f"median, quartiles and extremes of {trials} trials" if trials > 1 else None
    labels = [_legend(panel) for panel, _ in shown]
    for bound, look in zip(results.bounds, _BOUND_LOOKS, strict=False):
        lines.append(Line2D([], [], **look))
        labels.append(f"bound for {', '.join(bound.rules)}: a factor of 1 - {short(1 - bound.rate, 2)} a step")
    style.add_legend(figure, lines, labels, title)
    return figure


def _settled(runs: list[Run], metric: str, cost: str) -> float:
    return float(np.median([settling_point(run, metric, cost) for run in runs]))


def _legend(panel: Panel) -> str:
    return f"{panel.label} ({panel.refresh} refreshes)" if panel.refresh else panel.label


def _resampled(runs: list[Run], cost: str, metric: str) -> tuple[Array, Array]:
    """All the trials' errors on one axis. A trial that has ended keeps its last."""
    axes = [np.array(axis(run, cost), float) for run in runs]
    end = float(np.median([along[-1] for along in axes]))
    common = axes[0] if len(runs) == 1 else np.linspace(0, 1, _POINTS) ** 2 * end
    if len(runs) > 1 and len(axes[0]) > 1:  # nothing is known between zero and the first record
        common = common[(common == 0) | (common >= np.median([along[min(1, len(along) - 1)] for along in axes]))]
    logs = [np.log(np.maximum(np.array(run.history[metric], float), _FLOOR)) for run in runs]
    return common, np.exp([np.interp(common, along, log) for along, log in zip(axes, logs, strict=True)])


def _band(axes: Axes, along: Array, errors: Array, look: dict[str, Any]) -> None:
    least, lower, median, upper, most = np.percentile(errors, (0, 25, 50, 75, 100), axis=0)
    for low, high, alpha in ((least, most, 0.1), (lower, upper, 0.22)) if len(errors) > 1 else ():
        axes.fill_between(along, low, high, color=look["color"], alpha=alpha, linewidth=0)
    axes.plot(along, median, **look)


def _dress(axes: Axes, cost: str, early: bool, layout: Layout) -> None:
    """Tick labels are plain text, so that they stay text in PDF and SVG."""
    if axes.dataLim.y0 == axes.dataLim.y1:
        axes.set_ylim(axes.dataLim.y0 / 10, axes.dataLim.y0 * 10)
    axes.set(yscale="log", xlabel=style.COSTS[cost], xlim=(0, 1.03 * axes.dataLim.x1 or 1), ylim=layout.ylim)
    low, high = axes.get_ylim()
    if high / low < 10:
        axes.set_yscale("linear")
        axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5, 10)))
        axes.yaxis.set_major_formatter(lambda value, _: short(value, 3))
    elif high / low < 30:
        steps = (1, 2, 5)
        ticks = [
            step * 10.0**power
            for power, step in itertools.product(range(math.floor(math.log10(low)), math.ceil(math.log10(high))), steps)
        ]
        axes.set_yticks([tick for tick in ticks if low <= tick <= high])
        axes.yaxis.set_major_formatter(lambda value, _: short(value, 2))
    else:
        axes.yaxis.set_major_locator(ticker.LogLocator(numticks=7))
        axes.yaxis.set_major_formatter(lambda value, _: power_of_ten(math.log10(value)))
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5, 10)))
    axes.xaxis.set_major_formatter(
        ticker.StrMethodFormatter("{x:g}") if cost in ("seconds", "sweeps") else ticker.EngFormatter(sep="")
    )
    firsts = [np.asarray(line.get_xdata(), float)[1:2] for line in axes.get_lines()]
    first = float(np.concatenate([*firsts, [np.inf]]).min())
    last = axes.dataLim.x1
    if early and high / low >= 10 and 0 < first < last / 10:
        formatter = axes.xaxis.get_major_formatter()
        axes.set_xlim(max(first, last / 1e4), 1.2 * last)
        axes.set_xscale("log", nonpositive="mask")
        axes.xaxis.set_major_locator(ticker.LogLocator(numticks=6))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.xaxis.set_major_formatter(formatter)
    axes.set_xlim(layout.xlim)
    style.add_grid(axes)
