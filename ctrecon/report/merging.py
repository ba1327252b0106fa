"""Choosing, naming and merging the runs of several result folders."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msgspec import UNSET

from ctrecon.results.record import CONVERGED, Results
from ctrecon.results.sameness import have_same_data
from ctrecon.support import checks
from ctrecon.support.notes import Note

_ARRAYS = ("image", "frames", "picks", "truth")
_BUDGET = ("prior", "lambda", "alpha", "sketch", "step", "steps", "sweeps", "seconds", "tol")


def merge(folders: Sequence[tuple[str, Results]], runs: Sequence[str], labels: Sequence[str]) -> list[Results]:
    """One `Results` for each distinct problem, from (name, results) pairs.

    A label that several folders share gets each one's name. `runs` chooses and orders by label, by rule or by
    that longer label; `labels` then renames them in the order shown.
    """
    problems: list[list[tuple[str, Results]]] = []
    for name, results in folders:
        same = (parts for parts in problems if any(have_same_data(results, other) for _, other in parts))
        if (parts := next(same, None)) is None:
            problems.append(parts := [])
        parts.append((name, results))
    merged = [_joined(parts) for parts in problems]
    if runs:
        known = {name: None for results in merged for panel in results.panels for name in panel.names}
        wanted = [checks.choice("run", run, known) for run in runs]
        for results in merged:
            chosen = {p.label: p for run in wanted for p in results.panels if run in p.names}
            results.record.panels = list(chosen.values())
        merged = [results for results in merged if results.panels]
    _rename(merged, labels)
    for results in merged:
        if not results.record.slices:
            results.record.runs = [
                run for panel in results.panels if not panel.baseline for run in results.runs(panel.label)
            ]
        results.judge()
    return merged


def _joined(parts: list[tuple[str, Results]]) -> Results:
    first = next((results for _, results in parts if results.truth is not None), parts[0][1])
    joined = Results(replace(first.record, runs=[], panels=[], baselines=UNSET), dict(first.arrays), first.folder)
    record = joined.record
    every = [panel.label for _, results in parts for panel in results.panels if not panel.baseline]
    for place, (name, results) in enumerate(parts):
        renamed = {}
        for panel in results.panels:
            label = panel.label
            taken = {other.label for other in joined.panels}
            if panel.baseline and label in taken:
                continue
            if every.count(label) > 1:
                label += f" ({name})"
            renamed[panel.label] = label = f"{label} ({place + 1})" if label in taken else label
            arrays: dict[str, Any] = {key: f"{place}/{getattr(panel, key)}" for key in _ARRAYS if getattr(panel, key)}
            joined.arrays |= {new: results.arrays[getattr(panel, key)] for key, new in arrays.items()}
            budgets = [replace(snapshot, image=f"{place}/{snapshot.image}") for snapshot in panel.budgets or ()]
            joined.arrays |= {f"{place}/{one.image}": results.arrays[one.image] for one in panel.budgets or ()}
            panel = replace(panel, best=UNSET)  # no figure shows it
            own_name = panel.name + label.removeprefix(panel.label)
            joined.panels.append(replace(panel, label=label, name=own_name, budgets=budgets or UNSET, **arrays))
        beside = [run for run in results.record.baselines or () if run.label in renamed]
        record.baselines = [*(record.baselines or ()), *beside] or UNSET
        if CONVERGED in results.arrays:
            joined.arrays.setdefault(CONVERGED, results.arrays[CONVERGED])
        record.runs += [replace(run, label=renamed.get(run.label, run.label)) for run in results.record.runs]
    joined.panels.sort(key=lambda panel: not panel.baseline)
    if len({results.record.parameters for _, results in parts}) > 1:
        record.parameter = None
        record.second_parameter = UNSET
    if not all(results.record.is_redrawn for _, results in parts):
        record.settings = {name: value for name, value in record.settings.items() if name != "redraw"}
    record.complete = all(results.record.complete for _, results in parts)
    record.trust = next((results.record.trust for _, results in parts if results.record.distrust), record.trust)
    record.repeat = "\n".join(dict.fromkeys(results.record.repeat for _, results in parts))
    record.assumptions = list(dict.fromkeys(line for _, results in parts for line in results.record.assumptions))
    settings = [results.record.settings for _, results in parts]
    if different := ", ".join(key for key in _BUDGET if len({one.get(key) for one in settings}) > 1):
        record.assumptions.append(Note("merged", f"the folders are of one problem, and differ in {different}"))
    return joined


def _rename(merged: list[Results], labels: Sequence[str]) -> None:
    panels = [(results, panel) for results in merged for panel in results.panels if not panel.baseline]
    everything = [(results, panel) for results in merged for panel in results.panels]
    panels = everything if len(labels) == len(everything) else panels
    if labels and (len(labels) != len(panels) or len(set(labels)) < len(labels)):
        shown = ", ".join(panel.label for _, panel in panels)
        raise ValueError(
            f"there are {len(set(labels))} distinct labels for {len(panels)} runs ({shown}); give one --label for each"
        )
    for results in merged:
        new = {panel.label: label for (owner, panel), label in zip(panels, labels, strict=False) if owner is results}
        results.record.panels = [replace(panel, label=new.get(panel.label, panel.label)) for panel in results.panels]
        if results.record.baselines:
            results.record.baselines = [
                replace(run, label=new.get(run.label, run.label)) for run in results.record.baselines
            ]
        results.record.runs = [replace(run, label=new.get(run.label, run.label)) for run in results.record.runs]
