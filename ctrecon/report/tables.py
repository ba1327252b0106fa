"""Tables of results, and their text as CSV, Markdown and LaTeX. A label stays plain text in each."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.report.words import METRICS, short
from ctrecon.sbp.flops import FORMULAS, flop_table
from ctrecon.study.metrics import SCORES
from ctrecon.study.paper import Finding
from ctrecon.study.results import Record, Results
from ctrecon.study.verdict import COSTS, Interval

_HEADINGS = METRICS | {"mse": "MSE", "psnr": "PSNR (dB)", "ssim": "SSIM"}
_RUN_FIELDS = ("rule", "trial", "steps", "seconds", "stop", *SCORES, "flops", "sweeps", "seed", "label", "value")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "*": "{*}"} | {
    mark: "\\" + mark for mark in "&%$#_{}"
}


class Cell(NamedTuple):
    """What is shown, and the number behind it if it is one."""

    text: str
    value: Any = None


class Table(NamedTuple):
    """Headings, and rows of cells."""

    headings: list[str]
    rows: list[list[Cell]]


def runs_table(results: Results) -> Table:
    """Every trial, in full precision: metrics.csv."""
    rows = [[run.get(name) for name in _RUN_FIELDS] for run in results.record["runs"]]
    return Table(
        list(_RUN_FIELDS),
        [[Cell(value) if isinstance(value, str) else Cell("", value) for value in row] for row in rows],
    )


def summary_table(results: Results) -> Table:
    """A row for each rule with the medians over its trials, and one for each baseline. Ranked if there is no truth."""
    labels = dict.fromkeys(run["label"] for run in results.record["runs"])
    groups = {panel["label"]: [panel] for panel in results.panels if panel["baseline"]} | {
        label: results.runs(label) for label in labels
    }
    names = ("steps", "seconds", "psnr", "mse", "relative_mse", "ssim", "holdout_error", "residual")
    medians = {label: {name: _median(runs, name) for name in names} for label, runs in groups.items()}
    kept = [name for name in names if any(row[name] is not None for row in medians.values())]
    order = (
        sorted(medians, key=lambda label: medians[label]["holdout_error"] or 0)
        if results.metric == "holdout_error"
        else medians
    )
    rows = [[Cell(label), *(_cell(name, medians[label][name]) for name in kept)] for label in order]
    return Table(["rule", *(_HEADINGS.get(name, name) for name in kept)], rows)


def verdict_table(verdict: Record) -> Table:
    """What each rule needs to reach the common error: the median, and its interval."""
    costs = [cost for cost in COSTS if any(rule[cost] for rule in verdict["rules"])]
    rows = [
        [Cell(rule["label"]), *(_span(rule[cost] and Interval(**rule[cost])) for cost in costs)]
        for rule in verdict["rules"]
    ]
    return Table(["rule", *costs], rows)


def verdict_lines(verdict: Record) -> list[str]:
    """A heading for `verdict_table`, then for each cost the order, and the pairs that it cannot tell apart."""
    trials, goal = verdict["trials"], f"To reach a {METRICS[verdict['metric']]} of {short(verdict['target'])}"
    spread = "95% interval" if trials >= 9 else "range"
    lines = [
        f"{goal}: median ({spread}) of {trials} trials"
        if trials > 1
        else f"{goal}; with one trial the noise is unknown"
    ]
    for cost in COSTS:
        ranked = sorted((rule for rule in verdict["rules"] if rule[cost]), key=lambda rule: rule[cost]["median"])
        if len(ranked) > 1:
            order = [rule["label"] for rule in ranked]
            noise = "; ".join(" = ".join(group) for group in _level_groups(order, verdict["ties"][cost])) or "none"
            lines.append(f"By {cost}: {' < '.join(order)}." + f" Within the noise: {noise}." * (trials > 1))
    if stuck := [rule["label"] for rule in verdict["rules"] if not rule["steps"]]:
        lines.append(f"Not reached by: {'; '.join(stuck)}.")
    return lines


def flops_table(m: int, n: int) -> Table:
    """The paper's table, with its values for an m x n system."""
    rows = [[Cell(rule), Cell(FORMULAS[rule]), Cell(short(value), value)] for rule, value in flop_table(m, n).items()]
    return Table(["rule", "flops a step", f"for {m} x {n}"], rows)


def findings_table(findings: Iterable[Finding]) -> Table:
    """The paper's claims."""
    rows = [
        [
            Cell(one.experiment),
            Cell(one.claim),
            Cell(METRICS.get(one.measure, one.measure)),
            _span(one.first),
            _span(one.second),
            Cell(one.outcome),
        ]
        for one in findings
    ]
    return Table(["experiment", "claim", "in", "the first", "the second", "outcome"], rows)


def as_csv(table: Table) -> str:
    """Numbers in full, an interval as three columns. A text that a spreadsheet would run gets a leading '."""
    wide = [any(isinstance(row[k].value, Interval) for row in table.rows) for k in range(len(table.headings))]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(
        f"{heading}{end}"
        for heading, three in zip(table.headings, wide, strict=True)
        for end in ("", " low", " high")[: 1 + 2 * three]
    )
    for row in table.rows:
        values: list[Any] = []
        for cell, three in zip(row, wide, strict=True):
            text = re.sub(r"^(?=\s*[=+\-@]|[\t\r])", "'", "" if cell.text == short(None) else cell.text)
            values += (cell.value or ("",) * 3) if three else [text if cell.value is None else cell.value]
        writer.writerow(values)
    return out.getvalue()


def as_markdown(table: Table) -> str:
    """A pipe table."""
    lines = [
        [re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text.replace("&", "&amp;").replace("<", "&lt;")) for text in row]
        for row in _texts(table)
    ]
    lines.insert(1, ["--:" if right else ":--" for right in numeric(table)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def as_latex(table: Table) -> str:
    """A tabular for the package booktabs."""
    head, *body = (
        " & ".join("".join(_LATEX.get(mark, mark) for mark in text) for text in row) + r" \\" for row in _texts(table)
    )
    columns = "".join("r" if right else "l" for right in numeric(table))
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            head,
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            "",
        ]
    )


FORMS: dict[str, Callable[[Table], str]] = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}


def write(table: Table, path: Path, suffix: str | None = None) -> None:
    """In the form that the extension names."""
    path.write_text(FORMS[suffix or path.suffix](table), encoding="utf-8", errors="replace")


def numeric(table: Table) -> list[bool]:
    """Which columns hold numbers."""
    return [any(row[k].value is not None for row in table.rows) for k in range(len(table.headings))]


def _level_groups(order: list[str], ties: list[list[str]]) -> list[list[str]]:
    """Groups within which every pair is tied, and which between them hold every tie."""
    tied, groups = {frozenset(pair) for pair in ties}, list[list[str]]()
    for pair in itertools.combinations(order, 2):
        if frozenset(pair) in tied and not any(set(pair) <= set(group) for group in groups):
            group = list(pair)
            for other in order:
                group += [other] * all(frozenset((other, member)) in tied for member in group)
            groups.append(sorted(group, key=order.index))
    return groups


def _texts(table: Table) -> list[list[str]]:
    return [table.headings, *([" ".join(cell.text.split()) for cell in row] for row in table.rows)]


def _median(runs: list[Record], name: str) -> float | None:
    values = [run[name] for run in runs if run.get(name) is not None]
    return float(np.median(values)) if values else None


def _cell(name: str, value: float | None) -> Cell:
    pattern = {"psnr": "{:.2f}", "ssim": "{:.3f}", "steps": "{:,.0f}"}.get(name)
    return Cell(pattern.format(value) if pattern and value is not None else short(value), value)


def _span(span: Interval | None) -> Cell:
    if span is None:
        return Cell(short(None))
    return Cell(short(span.median) + f" ({short(span.low)} to {short(span.high)})" * (span.low < span.high), span)
