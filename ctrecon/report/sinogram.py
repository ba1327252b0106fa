"""The data as a picture."""

from matplotlib.figure import Figure

from ctrecon.reconstruction.runs import ScanSummary
from ctrecon.report import style
from ctrecon.report.layout import Layout
from ctrecon.results.record import SINOGRAM, InspectionSummary, Results


def draw_sinogram(results: Results, layout: Layout) -> Figure:
    """The views in order of angle. An inspection has the centre marked."""
    problem = results.record.problem
    if not isinstance(problem, ScanSummary):
        raise ValueError("--show sinogram is for a scan, and these results are of a matrix")
    if SINOGRAM not in results.arrays:
        raise ValueError("these results were saved without their sinogram; run their command again")
    figure = style.Drawing(figsize=(layout.width, 0.6 * layout.width), layout="constrained")
    axes = figure.add_subplot()
    extent = (-0.5, problem.rays * problem.bin - 0.5, problem.views + problem.held_out - 0.5, -0.5)
    shown = axes.imshow(results.arrays[SINOGRAM], cmap=layout.cmap, interpolation="none", aspect="auto", extent=extent)
    axes.set(xlabel="ray", ylabel="view, in order of angle")
    title = f"{problem.name}: the first case" if len(results.cases) > 1 else problem.name
    if layout.window:
        shown.set_clim(*layout.window)
    if isinstance(problem, InspectionSummary):
        low, high = (angle + 0.0 for angle in problem.angle_range)
        axes.axvline(problem.center or 0, color="#D55E00", linewidth=0.7, linestyle="--")
        axes.set_ylabel(f"view, in order from {low:.4g} to {high:.4g} degrees")
        title += f": centre {problem.center:.2f}"
    axes.set_title("\n".join(style.wrap(title, layout.width - 1.2)))
    figure.colorbar(shown, label="line integral", pad=0.02, aspect=30)
    return figure
