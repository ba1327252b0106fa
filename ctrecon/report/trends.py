"""How a score changes with the parameter that a series varies: the lines, apart from how they are drawn or told."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctrecon.reconstruction.scores import EXACT_DB, Scores
from ctrecon.results.record import Panel, Results
from ctrecon.study.cases import WEIGHT_FLAGS


class Trend(NamedTuple):
    """The median score of one method, by rising value. A baseline that the parameter cannot change has one."""

    label: str
    rule: str
    is_baseline: bool
    values: list[float]
    scores: list[float]


def trend_score(results: Results) -> str:
    """The name of the score that a trend shows."""
    return "psnr" if results.metric == "relative_mse" else results.metric


def trends(results: Results) -> list[Trend]:
    """One for each rule and each baseline, and in a grid for each value of the second parameter."""
    parameters = results.record.parameters
    score = trend_score(results)
    lines: dict[str, dict[float, Panel]] = {}
    for panel in results.panels if parameters else ():
        kept = [not (panel.baseline and name in WEIGHT_FLAGS) for name in parameters]
        second = [f"{parameters[1]} {panel.values[1]:g}"] if len(panel.values) > 1 and kept[1] else []
        lines.setdefault(", ".join([panel.name, *second]), {})[panel.values[0] if kept[0] else np.nan] = panel
    made = []
    for label, panels in lines.items():
        values = sorted(panels)
        first = next(iter(panels.values()))
        trials: list[Sequence[Scores]] = [results.runs(panels[value].label) or [panels[value]] for value in values]
        scores = [float(np.median([_score(one, score) for one in scored])) for scored in trials]
        made.append(Trend(label, first.rule, first.baseline, values, scores))
    return sorted(made, key=lambda trend: trend.is_baseline)


def _score(scores: Scores, name: str) -> float:
    """The PSNR of an exact image is only its rounding, so all of those count alike."""
    value = EXACT_DB if name == "psnr" and scores.equals_truth else getattr(scores, name)
    return np.nan if value is None else value
