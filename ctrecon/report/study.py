"""The summary of a study: its table, its sentences, and the files that hold them."""

from pathlib import Path

import numpy as np

from ctrecon.report.table_files import TABLE_FORMS, write_table
from ctrecon.report.tables import Cell, Table
from ctrecon.report.words import METRICS, column_format, counted, listed, short
from ctrecon.results.study import PROFILED, Standing, Study

_SHOWN = {"error": "last error", "psnr": "PSNR (dB)", "steps": "steps", "seconds": "seconds"}


def write(study: Study, folder: Path, pictures: bool) -> None:
    """summary.csv has every field in full; the Markdown and the LaTeX have the `table`."""
    whole = [[Cell(one) if isinstance(one, str) else Cell("", one) for one in row] for row in study.standings]
    for suffix in TABLE_FORMS:
        shown = Table(list(Standing._fields), whole) if suffix == ".csv" else table(study)
        write_table(shown, folder / f"summary{suffix}")
    if pictures:
        from ctrecon.report import profile

        for name, content in profile.pictures(study, table(study), sentences(study)).items():
            (folder / name).write_bytes(content)


def table(study: Study) -> Table:
    """A row for each problem and rule."""
    rows = study.standings
    columns = []
    for name in _SHOWN:
        values = [getattr(row, name) for row in rows]
        pattern = {"psnr": "{:.1f}", "steps": "{:,.0f}"}.get(name)
        shown = pattern.format if pattern else column_format(value for value in values if value)
        columns.append([Cell(short(None) if value is None else shown(value), value) for value in values])
    cells = [
        [Cell(row.problem), Cell(row.label), *own[:-1], Cell("Python") if row.in_python else own[-1]]
        for row, *own in zip(rows, *columns, strict=True)
    ]
    errors = " or ".join(dict.fromkeys(METRICS[row.metric] for row in rows))
    caption = (
        f"Medians over the trials. The error is the {errors}. The steps and the seconds are those that a rule needs to "
        "reach the least error that all reach on that problem."
    )
    return Table(["problem", "rule", *_SHOWN.values()], cells, caption, ("PSNR (dB)", "last error"))


def sentences(study: Study) -> list[str]:
    """Who needs least, where the trials show that, and by how much the others need more."""
    lines = [_ranking(study, cost) for cost in PROFILED if len(study.ratios(cost)) > 1]
    if slow := list(dict.fromkeys(row.label for row in study.standings if row.in_python)):
        lines.append(f"Left out of the ranking by seconds, for running as Python: {listed(slow)}.")
    return lines


def _ranking(study: Study, cost: str) -> str:
    ratios = study.ratios(cost)
    means = {label: float(np.exp(np.mean(np.log(of_rule)))) for label, of_rule in ratios.items()}
    best, *others = sorted(means, key=lambda label: (means[label], np.median(ratios[label]), label))
    unit = study.unit_of(cost)
    if level := [other for other in others if study.wins(best, other, cost) <= study.wins(other, best, cost)]:
        return f"In {unit}, there is no leader: the trials do not put {best} ahead of {listed(level, 'or')}."
    alone = sum(winners == [best] for winners in study.winners(cost).values())
    rest = [
        f"{label} {short(means[label] / means[best], 2)}" if means[label] < np.inf else f"{label} misses some"
        for label in others
    ]
    return (
        f"In {unit}, {best} leads, and clearly needs the fewest on {alone} of {counted(len(ratios[best]), 'problem')}. "
        f"In the geometric mean, the others need so many times as many: {'; '.join(rest)}."
    )
