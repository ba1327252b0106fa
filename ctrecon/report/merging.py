"""Choosing, naming and merging the runs of several result folders."""

import copy
from collections.abc import Sequence

from ctrecon.study.results import Results
from ctrecon.study.verdict import verdict
from ctrecon.support import checks

_ARRAYS = ("image", "frames", "picks")
_BUDGET = ("prior", "lambda", "alpha", "sketch", "step", "steps", "sweeps", "seconds", "tol")


def merge(folders: Sequence[tuple[str, Results]], runs: Sequence[str], labels: Sequence[str]) -> list[Results]:
    """One `Results` for each distinct problem, from (name, results) pairs.

    A label that several folders share gets each one's name. `runs` chooses and orders by label, by rule or by
    that longer label; `labels` then renames them in the order shown.
    """
    problems: dict[tuple[str, int], list[tuple[str, Results]]] = {}
    for place, (name, results) in enumerate(folders):
        alone = place if "slices" in results.record["problem"] or not results.record["runs"] else -1
        problems.setdefault((results.record["problem"]["fingerprint"], alone), []).append((name, results))
    merged = [_joined(parts) for parts in problems.values()]
    if runs:
        known = {panel[key]: None for results in merged for panel in results.panels for key in ("label", "rule")}
        wanted = [checks.choice("run", run, known) for run in runs]
        for results in merged:
            chosen = {p["label"]: p for run in wanted for p in results.panels if run in (p["label"], p["rule"])}
            results.record["panels"] = list(chosen.values())
        merged = [results for results in merged if results.panels]
    _rename(merged, labels)
    for results in merged:
        if "slices" not in results.record["problem"]:
            results.record["runs"] = [run for panel in results.panels for run in results.runs(panel["label"])]
        results.record["verdict"] = verdict(results)
    return merged


def _joined(parts: list[tuple[str, Results]]) -> Results:
    first = next((results for _, results in parts if results.truth is not None), parts[0][1])
    joined = Results(copy.deepcopy(first.record) | {"runs": [], "panels": []}, dict(first.arrays))
    record = joined.record
    every = [panel["label"] for _, results in parts for panel in results.panels if not panel["baseline"]]
    for place, (name, results) in enumerate(parts):
        renamed = {}
        for panel in results.panels:
            label, taken = panel["label"], {other["label"] for other in joined.panels}
            if panel["baseline"] and label in taken:
                continue
            label += f" ({name})" * (every.count(label) > 1)
            renamed[panel["label"]] = label = label + f" ({place + 1})" * (label in taken)
            arrays = {key: f"{place}/{panel[key]}" for key in _ARRAYS if panel.get(key)}
            joined.arrays |= {new: results.arrays[panel[key]] for key, new in arrays.items()}
            joined.panels.append(panel | arrays | {"label": label})
        record["runs"] += [run | {"label": renamed.get(run["label"], run["label"])} for run in results.record["runs"]]
    joined.panels.sort(key=lambda panel: not panel["baseline"])
    record["complete"] = all(results.record["complete"] for _, results in parts)
    record["repeat"] = "\n".join(dict.fromkeys(results.record["repeat"] for _, results in parts))
    record["assumptions"] = list(dict.fromkeys(line for _, results in parts for line in results.record["assumptions"]))
    if different := [
        key for key in _BUDGET if len({str(results.record["settings"].get(key)) for _, results in parts}) > 1
    ]:
        record["assumptions"].append(f"merged: the folders are of one problem, and differ in {', '.join(different)}")
    return joined


def _rename(merged: list[Results], labels: Sequence[str]) -> None:
    panels = [(results, panel) for results in merged for panel in results.panels if not panel["baseline"]]
    everything = [(results, panel) for results in merged for panel in results.panels]
    panels = everything if len(labels) == len(everything) else panels
    if labels and (len(labels) != len(panels) or len(set(labels)) < len(labels)):
        shown = ", ".join(panel["label"] for _, panel in panels)
        raise ValueError(
            f"there are {len(set(labels))} distinct labels for {len(panels)} runs ({shown}); give one --label for each"
        )
    owners = [results.runs(panel["label"]) for results, panel in panels]
    for (_, panel), runs, label in zip(panels, owners, labels, strict=False):
        for entry in (panel, *runs):
            entry["label"] = label
