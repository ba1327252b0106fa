"""Images side by side on one window. The layout is worked out in inches, from the measured captions."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ctrecon.reconstruction.runs import ScanSummary
from ctrecon.report import style
from ctrecon.report.budgets import budget_rows
from ctrecon.report.solutions import base_solution, plot_distance
from ctrecon.report.style import LINE, Layout
from ctrecon.report.tiles import Tile, cropped, error_limit, footnotes, object_box, tiles, unit_label, window
from ctrecon.report.words import alike, short
from ctrecon.results.record import InspectionSummary, Results
from ctrecon.support.checks import Array

_MARGIN = 0.05
_GAP = 0.06
_BAR = 0.68
_PLOT_AXIS = 0.42
_NARROWEST = 0.82
_WIDEST = 3.4
_PROFILE = 0.75
_ERROR_MAP = "RdBu_r"
_MARK = "#F0E442"
_WARNING = "#B00020"
_MOST_PIXELS = 8e7
_GAP_TILE = Tile("", [], np.empty(0), height=0.0)


class _Sheet:
    """A figure that is filled from the top, and whose height is known only at the end."""

    def __init__(self, width: float) -> None:
        self.figure = Figure()
        self.width = width
        self.depth = _MARGIN
        self.detail = 0.0
        self._placed: list[tuple[Any, tuple[float, ...]]] = []

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        made = self.figure.add_axes((0, 0, 1, 1))
        self._placed.append((made, (left, top, width, height)))
        return made

    def text(self, middle: float, top: float, lines: list[str], **font: Any) -> None:
        for k, line in enumerate(lines):
            self._placed.append((self.figure.text(0, 0, line, ha="center", **font), (middle, top + (k + 0.78) * LINE)))

    def close(self) -> Figure:
        total = self.depth
        self.figure.set_size_inches(self.width, total)
        for item, (left, top, *size) in self._placed:
            if size:
                item.set_position(
                    (left / self.width, 1 - (top + size[1]) / total, size[0] / self.width, size[1] / total)
                )
            else:
                item.set_position((left / self.width, 1 - top / total))
        return self.figure


class _Grid(NamedTuple):
    left: float
    side: float
    columns: int

    def at(self, column: int) -> float:
        return self.left + column * (self.side + _GAP)


def draw_gallery(problems: Sequence[Results], layout: Layout, by_budget: bool = False) -> tuple[Figure, float]:
    """The figure and its dpi. Each problem is a block with a heading and a colour bar of its own."""
    sheet = _Sheet(layout.width)
    for place, results in enumerate(problems):
        if len(problems) > 1:
            name = results.record.problem.name
            title = f"Problem {place + 1} of {len(problems)}: {name} (not comparable with the others)"
            sheet.text(layout.width / 2, sheet.depth, heading := style.wrap(title, layout.width - 0.2), style="italic")
            sheet.depth += len(heading) * LINE + _GAP
        if warning := results.record.distrust:
            lines = style.wrap(f"Warning: {warning}", layout.width - 0.2, bold=True, most=12)
            sheet.text(layout.width / 2, sheet.depth, lines, weight="bold", color=_WARNING)
            sheet.depth += len(lines) * LINE + _GAP
        (_BudgetBlock if by_budget else _Block)(sheet, results, layout).draw()
    dpi = layout.dpi or float(np.clip(math.ceil(sheet.detail), 200, 400))
    if layout.dpi and dpi**2 * sheet.width * sheet.depth > _MOST_PIXELS:
        raise ValueError(
            f"a figure of {sheet.width:g} x {sheet.depth:.0f} inches at {dpi:g} dpi is too large; lower --dpi"
        )
    return sheet.close(), min(dpi, math.sqrt(_MOST_PIXELS / sheet.width / sheet.depth), 60_000 / sheet.depth)


class _Block:
    _has_difference_bar = False

    def __init__(self, sheet: _Sheet, results: Results, layout: Layout) -> None:
        self.sheet = sheet
        self.results = results
        self.layout = layout
        self.tiles = tiles(results)
        if not results.panels:
            raise ValueError("these results have no finished image to show; run their command again, or --resume it")
        if self.tiles[0].image.ndim == 1:
            self.tiles.sort(key=lambda tile: tile.image is not base_solution(results).image)
        self.window, self.shape = layout.window or window(results), self.tiles[0].image.shape
        self.vectors = len(self.shape) == 1
        if layout.errors and results.reference is None:
            raise ValueError("--errors needs a truth, or a comparison's converged image; these results have neither")
        if layout.errors and self.vectors:
            raise ValueError("--errors needs images; the figure of a system shows its errors as it is")
        is_uneven = self.vectors or any(tile.image.shape != self.shape for tile in self.tiles)
        if (layout.zoom or layout.profile is not None) and is_uneven:
            raise ValueError("--zoom and --profile need images of one size; leave them out, or choose a --slice")
        if layout.zoom and not (layout.zoom[2] and all(np.add(layout.zoom[:2], layout.zoom[2]) <= self.shape)):
            raise ValueError(
                f"--zoom ROW,COLUMN,SIZE must be a square within the {self.shape[0]} x {self.shape[1]} image"
            )
        if layout.profile is not None and layout.profile >= self.shape[0]:
            raise ValueError(f"--profile must be a row from 0 to {self.shape[0] - 1}")
        self.limit = 0.0 if results.reference is None else error_limit(results)
        self.box = (0.0, 0.0, 1.0) if layout.zoom or layout.profile is not None else object_box(results)

    def draw(self) -> None:
        room = self.layout.width - 2 * _MARGIN - _BAR - (_PLOT_AXIS if self.vectors else 0)
        rows = self._rows(max(int((room + _GAP) / (_NARROWEST + _GAP)), 1))
        columns = self._columns(rows)
        side = min((room + _GAP) / columns - _GAP, _WIDEST)
        if side < 0.45:
            raise ValueError(
                f"{columns} columns do not fit {self.layout.width:g} inches; use fewer --columns or more --width"
            )
        left = (self.layout.width - _BAR - columns * (side + _GAP) + _GAP) / 2
        if self.vectors:
            left += _PLOT_AXIS / 2
        for place, row in enumerate(rows):
            self._row(row, _Grid(left, side, columns), place == 0)
        notes = footnotes(self.results) + (["Cropped to the object."] if self.box[2] < 1 else [])
        if self.vectors and len(self.tiles) > 1:
            notes.append("The first tile is x itself. The others show, entry by entry, how far they are from it.")
        lines = style.wrap(" ".join(notes), self.layout.width - 0.2, most=8)
        self.sheet.text(self.layout.width / 2, self.sheet.depth, lines, style="italic")
        self.sheet.depth += len(lines) * LINE + (_GAP if lines else 0)

    def _columns(self, rows: list[list[Tile]]) -> int:
        return self.layout.columns or max(map(len, rows))

    def _rows(self, most: int) -> list[list[Tile]]:
        """A parameter study has a row for each rule, and anything else even rows."""
        groups: dict[tuple[object, ...] | None, list[Tile]] = {}
        for tile in sorted(self.tiles, key=lambda tile: bool(tile.panel and tile.panel.baseline and tile.panel.values)):
            values = tile.panel.values if tile.panel and not self.layout.columns else ()
            groups.setdefault((tile.panel.name, *values[1:]) if tile.panel and values else None, []).append(tile)
        if len(groups) > 1 and len(lone := groups.get(None, [])) + max(map(len, groups.values())) <= most:
            groups.pop(None, None)  # the truth stands before the first row, above a gap in the others
            first, *others = groups.values()
            return [[*lone, *first], *([*[_GAP_TILE] * len(lone), *row] for row in others)]
        rows = []
        for group in groups.values():
            length = self.layout.columns or math.ceil(len(group) / math.ceil(len(group) / most))
            rows += [group[first : first + length] for first in range(0, len(group), length)]
        return rows

    def _row(self, row: list[Tile], grid: _Grid, first: bool) -> None:
        sheet = self.sheet
        layout = self.layout
        side = grid.side
        titles = [style.wrap(tile.title, side, bold=True) for tile in row]
        sheet.depth += max(map(len, titles)) * LINE + 0.02
        for column, title in enumerate(titles):
            sheet.text(grid.at(column) + side / 2, sheet.depth - len(title) * LINE - 0.02, title, weight="bold")
        height = side * max(tile.height for tile in row)
        for column, tile in _placed(row):
            axes = sheet.axes(grid.at(column), sheet.depth, side, side * tile.height)
            if self.vectors:
                self._plot_vector(axes, tile, column == 0, column == len(row) - 1)
            elif tile.difference:
                self._show(axes, cropped(tile.image, self.box), _ERROR_MAP, (-self.limit, self.limit))
            else:
                self._show(axes, cropped(tile.image, self.box), layout.cmap, self.window)
                if first and column == 0:
                    self._mark(axes)
                sheet.detail = max(sheet.detail, tile.image.shape[1] * self.box[2] / side)
        if first and not self.vectors:
            self._bar(grid, height, layout.cmap, self.window, unit_label(self.results))
        elif row[-1].difference and not self._has_difference_bar:
            self._bar(grid, height, _ERROR_MAP, (-self.limit, self.limit), "difference")
            self._has_difference_bar = True
        sheet.depth += height + _GAP / 2
        self._details(row, grid)
        captions = [[line for text in tile.caption for line in style.wrap(text, side + _GAP / 2)] for tile in row]
        for column, caption in enumerate(captions):
            sheet.text(grid.at(column) + side / 2, sheet.depth, caption)
        sheet.depth += max(map(len, captions)) * LINE + 1.5 * _GAP

    def _details(self, row: list[Tile], grid: _Grid) -> None:
        sheet = self.sheet
        layout = self.layout
        side = grid.side
        truth = self.results.truth
        if layout.errors and any(tile.panel for tile in row):
            height = side * max(tile.height for tile in row)
            for column, tile in enumerate(row):
                if tile.panel:
                    axes = sheet.axes(grid.at(column), sheet.depth, side, height)
                    difference = cropped(self.results.difference(tile.panel), self.box)
                    self._show(axes, difference, _ERROR_MAP, (-self.limit, self.limit))
            self._bar(
                grid,
                height,
                _ERROR_MAP,
                (-self.limit, self.limit),
                "image - converged" if truth is None else "image - truth",
            )
            sheet.depth += height + _GAP / 2
        if layout.zoom:
            top, left, size = layout.zoom
            for column, tile in _placed(row):
                part = tile.image[top : top + size, left : left + size]
                self._show(sheet.axes(grid.at(column), sheet.depth, side, side), part, layout.cmap, self.window)
            sheet.depth += side + _GAP / 2
        if layout.profile is not None:
            for column, tile in _placed(row):
                axes = sheet.axes(grid.at(column), sheet.depth, side, _PROFILE)
                true_row = None if truth is None else truth[layout.profile]
                self._plot(axes, tile, tile.image[layout.profile], true_row, column == len(row) - 1)
            sheet.depth += _PROFILE + _GAP / 2

    def _show(self, axes: Axes, image: Array, cmap: str, limits: tuple[float, float]) -> None:
        shown = axes.imshow(image, cmap=cmap, vmin=limits[0], vmax=limits[1], interpolation="none", aspect="auto")
        shown.set_interpolation_stage("data")  # the same pixels, sooner
        axes.set(xticks=[], yticks=[])

    def _plot_vector(self, axes: Axes, tile: Tile, is_first: bool, is_last: bool) -> None:
        """The x that the others are measured from as it is, and any other by its distance from that."""
        base = base_solution(self.results)
        if tile.image is base.image:
            self._plot(axes, tile, tile.image, None, is_first)
        else:
            plot_distance(axes, tile, self.results, base, is_last)

    def _plot(self, axes: Axes, tile: Tile, values: Array, truth: Array | None, labelled: bool) -> None:
        if truth is not None:
            axes.plot(truth, color="#BBBBBB", linewidth=1.6, drawstyle="steps-mid")
        colour = style.look(tile.panel.rule)["color"] if tile.panel else "black"
        axes.plot(values, color=colour, linewidth=0.5, drawstyle="steps-mid")
        spare = 0.12 * (self.window[1] - self.window[0])
        axes.set(xlim=(-0.5, len(values) - 0.5), ylim=(self.window[0] - spare, self.window[1] + spare), xticks=[])
        axes.set_yticks(_ticks(self.window) if labelled else [])
        axes.yaxis.set_major_formatter(lambda value, _: short(value, 2))
        if not self.vectors:
            axes.yaxis.tick_right()
            axes.yaxis.set_label_position("right")
            axes.set_ylabel(f"row {self.layout.profile}" if labelled else "", labelpad=2)

    def _mark(self, axes: Axes) -> None:
        """The zoomed square and the profile's row, and a scale bar, on the first tile."""
        layout = self.layout
        problem = self.results.record.problem
        if layout.zoom:
            top, left, size = layout.zoom
            axes.add_patch(Rectangle((left - 0.5, top - 0.5), size, size, fill=False, edgecolor=_MARK, linewidth=0.6))
        if layout.profile is not None:
            axes.axhline(layout.profile, color=_MARK, linewidth=0.5, linestyle=":")
        if isinstance(problem, ScanSummary) and problem.unit == "1/mm":
            extent = problem.size * problem.pixel * self.box[2]
            decade = 10 ** math.floor(math.log10(extent / 3.5))
            length = max(factor * decade for factor in (1, 2, 5) if factor * decade <= extent / 3.5)
            ends = [0.05, 0.05 + length / extent]
            outline = patheffects.withStroke(linewidth=2.6, foreground="black")
            (bar,) = axes.plot(ends, [0.05, 0.05], transform=axes.transAxes, solid_capstyle="butt")
            bar.set(color="white", linewidth=1.6, path_effects=[outline])
            label = f"{length:g} mm" if length >= 1 else f"{1000 * length:g} µm"
            backing = {"facecolor": "black", "alpha": 0.6, "pad": 0.6, "linewidth": 0}
            axes.annotate(label, (0.05, 0.05), (0, 3.5), "axes fraction", "offset points", color="white", bbox=backing)

    def _bar(self, grid: _Grid, height: float, cmap: str, limits: tuple[float, float], label: str) -> None:
        axes = self.sheet.axes(grid.at(grid.columns), self.sheet.depth + 0.04, 0.07, height - 0.08)
        bar = self.sheet.figure.colorbar(ScalarMappable(Normalize(*limits), cmap), cax=axes, ticks=_ticks(limits))
        axes.set_yticks(_ticks(limits), alike(_ticks(limits)))
        bar.set_label(label if height > 1.15 else label.removeprefix("attenuation (").removesuffix(")"), labelpad=2)


class _BudgetBlock(_Block):
    """A row for each rule, and a column for each budget."""

    def _rows(self, most: int) -> list[list[Tile]]:
        return budget_rows(self.results)

    def _columns(self, rows: list[list[Tile]]) -> int:
        return max(map(len, rows))

    def _details(self, row: list[Tile], grid: _Grid) -> None:
        if self.layout.errors or self.layout.zoom or self.layout.profile is not None or self.layout.columns:
            raise ValueError("--errors, --zoom, --profile and --columns are for --show gallery; leave them out")


def _placed(row: list[Tile]) -> list[tuple[int, Tile]]:
    return [(column, tile) for column, tile in enumerate(row) if tile is not _GAP_TILE]


def _ticks(limits: tuple[float, float]) -> list[float]:
    slip = 1e-6 * (limits[1] - limits[0])
    ticks = ticker.MaxNLocator(5, steps=(1, 2, 5, 10)).tick_values(*limits)
    return [tick for tick in ticks if limits[0] - slip <= tick <= limits[1] + slip]


def draw_sinogram(problem: InspectionSummary, image: Array, layout: Layout) -> Figure:
    """The views in order of angle, with the centre marked."""
    figure = Figure(figsize=(layout.width, 0.6 * layout.width), layout="constrained")
    axes = figure.add_subplot()
    low, high = problem.angle_range
    extent = (-0.5, problem.rays * problem.bin - 0.5, problem.views - 0.5, -0.5)
    shown = axes.imshow(image, cmap=layout.cmap, interpolation="none", aspect="auto", extent=extent)
    axes.axvline(problem.center or 0, color="#D55E00", linewidth=0.7, linestyle="--")
    axes.set(xlabel="ray", ylabel=f"view, in order from {low:.4g} to {high:.4g} degrees")
    axes.set_title("\n".join(style.wrap(f"{problem.name}: centre {problem.center:.2f}", layout.width - 1.5)))
    figure.colorbar(shown, label="line integral", pad=0.02, aspect=30)
    return figure
