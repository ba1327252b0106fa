"""The tiles of a gallery, with their captions and their common window, apart from how they are drawn."""

from typing import NamedTuple

import numpy as np

from ctrecon.report.words import short
from ctrecon.results.record import Panel, Results
from ctrecon.support.checks import Array


class Tile(NamedTuple):
    """`height` is relative to the width. `panel` is None for the truth."""

    title: str
    caption: list[str]
    image: Array
    panel: Panel | None = None
    height: float = 1.0


def tiles(results: Results) -> list[Tile]:
    """The truth, the baselines and the runs."""
    made = [] if results.truth is None else [Tile("truth", [], results.truth)]
    for panel in results.panels:
        height = float(np.clip(panel.height or 1.0, 0.08, 2.5))
        made.append(Tile(panel.label, caption(panel), results.arrays[panel.image], panel, height))
    return made


def caption(panel: Panel) -> list[str]:
    """The scores of a panel, a line each."""
    lines = [panel.remark] if panel.remark else []
    if panel.psnr is not None:
        lines.append(f"PSNR {panel.psnr:.1f} dB")
    if panel.mse is not None:
        lines += [f"MSE {short(panel.mse, 2)}"] if panel.mse else ["exact", "MSE 0"]
    if panel.ssim is not None:
        lines.append(f"SSIM {panel.ssim:.3f}")
    if panel.holdout_error is not None:
        lines.append(f"holdout {short(panel.holdout_error)}")
    if not lines and panel.residual is not None:
        lines.append(f"residual {short(panel.residual)}")
    return [*lines, f"median trial of {panel.trials}"] if panel.trials > 1 else lines


def window(results: Results) -> tuple[float, float]:
    """The truth's range; or else nearly all of the runs' values, which a baseline's streaks do not widen."""
    if results.truth is not None and np.ptp(results.truth):
        return float(results.truth.min()), float(results.truth.max())
    values = np.concatenate([image.ravel()[:: 1 + image.size // 10**6] for image in _of_runs(results)])
    low, high = np.percentile(values, (0.5, 99.8))
    low, high = (low, high) if low < high else (values.min(), values.max())
    return float(low), float(high if high > low else low + (abs(low) or 1))


def error_limit(results: Results) -> float:
    """One symmetric scale for the error maps of the runs."""
    return max(float(np.percentile(np.abs(image - results.truth), 99.5)) for image in _of_runs(results)) or 1.0


def _of_runs(results: Results) -> list[Array]:
    shown = [panel for panel in results.panels if not panel.baseline] or results.panels
    return [results.arrays[panel.image] for panel in shown]


def unit_label(results: Results) -> str:
    """For a colour bar."""
    unit = results.record.problem.unit
    return f"attenuation ({unit})" if unit else "value"
