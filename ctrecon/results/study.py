"""A study: several rules on the problems of a plan, and how the rules stand across those."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctrecon.results.record import Record
from ctrecon.study.verdict import COSTS, ranking_metric

PROFILED = ("steps", "seconds")  # the costs in which the rules are ranked across the problems


class Standing(NamedTuple):
    """One rule on one problem, in medians over its trials.

    `error` is the last, by `metric`. The costs are those of reaching `target`, the error that all the rules reach.
    """

    problem: str
    rule: str
    label: str
    trials: int
    metric: str
    error: float | None
    psnr: float | None
    target: float | None
    steps: float | None
    flops: float | None
    seconds: float | None
    in_python: bool


@dataclass
class Study:
    """The records of the problems that are solved, and the errors of those that failed, by name."""

    folder: Path
    names: list[str]
    records: dict[str, Record] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        """Whether every problem was tried."""
        return len(self.records) + len(self.failures) == len(self.names)

    @property
    def standings(self) -> list[Standing]:
        """A row for each problem and rule, in the plan's order."""
        return [row for name in self.names if name in self.records for row in _standings(name, self.records[name])]

    def ratios(self, cost: str) -> dict[str, list[float]]:
        """For each rule, its cost on each problem over the least there; infinite if it misses the common error."""
        rows = [row for row in self.standings if row.target is not None and not (cost == "seconds" and row.in_python)]
        ratios: dict[str, list[float]] = {}
        for row in rows:
            least = min((own for one in rows if one.problem == row.problem and (own := getattr(one, cost))), default=0)
            own = getattr(row, cost)
            ratios.setdefault(row.label, []).append(np.inf if own is None else own / least if least else 1.0)
        return ratios


def _standings(name: str, record: Record) -> list[Standing]:
    metric = ranking_metric(record.runs)
    verdict = record.verdict or None
    rows = []
    needs = {one.label: one for one in verdict.rules} if verdict else {}
    for label in dict.fromkeys(run.label for run in record.runs):
        runs = [run for run in record.runs if run.label == label]
        error, psnr = (_median([getattr(run, score) for run in runs]) for score in (metric, "psnr"))
        steps, flops, seconds = (
            span and span.median for span in (getattr(needs.get(label), cost, None) for cost in COSTS)
        )
        reached = (verdict.target if verdict else None, steps, flops, seconds)
        rows.append(
            Standing(name, runs[0].rule, label, len(runs), metric, error, psnr, *reached, bool(runs[0].in_python))
        )
    return rows


def _median(values: list[float | None]) -> float | None:
    return None if None in values else float(np.median(np.array(values)))
