"""Results in words: the answer in a few sentences, and the verdict of a comparison."""

from collections.abc import Iterator, Sequence

import numpy as np

from ctrecon.reconstruction.runs import Run
from ctrecon.reconstruction.scores import Scores
from ctrecon.report.metrics import metric_for
from ctrecon.report.trends import trends, varied
from ctrecon.report.words import ERRORS, counted, listed, short
from ctrecon.results.cases import in_words
from ctrecon.results.record import Results
from ctrecon.results.table import RunTable
from ctrecon.study.cases import WEIGHT_FLAGS
from ctrecon.study.verdict import Verdict, last_errors, tied_pairs, tiers

_IN = {"steps": "In steps", "sweeps": "In sweeps", "flops": "In the paper's flops", "seconds": "In seconds"}
_GOALS = ("target", "noise", "tol", "solved")  # runs that stop for these end where they were told to
_HOLD_OUT = "Nor is the residual one, as fitting noise lowers it; --every 2 holds out views to score on."
_WORSE = 1.12  # times the least error: half a dB of a relative MSE


def answer(results: Results) -> list[str]:
    """What a run found, for the top of its page and the end of its terminal."""
    return [*_found(results), *results.record.limits] if results.record.runs else []


def _found(results: Results) -> list[str]:
    record = results.record
    if len((table := RunTable([results])).cases) > 1:
        return list(_of_trends(table, is_scan=bool(record.problem.unit)))
    if record.problem.unit and results.metric == "residual" and record.command != "compare":
        labels = list(dict.fromkeys(run.label for run in record.runs))
        return [f"With no truth, {listed(labels)} {'has' if len(labels) == 1 else 'have'} no score. {_HOLD_OUT}"]
    if record.slices:
        return [f"{run.label} gives {_quality(run)}." for run in record.runs]
    labelled = {panel.label: results.runs(panel.label) for panel in results.panels if not panel.baseline}
    if not labelled:
        return []
    verdict = record.shown_verdict
    lines = [_of_the_race(verdict)] if verdict and verdict.trials > 1 else []
    if len(labelled) == 1:
        (label, runs), *_ = labelled.items()
        lines.append(f"{label} gives {_quality(_middle(runs))}.")
        filtered = [panel for panel in results.panels if panel.baseline and panel.rule == "fbp"]
        if results.metric != "residual":
            lines += [f"FBP of the same data gives {_quality(panel)}." for panel in filtered]
    elif not (lines and any(run.stop in _GOALS for run in record.runs)):
        lines.append(_of_the_end(labelled, results.metric))
    if results.metric != "residual":
        lines += _of_semiconvergence(labelled)
    if verdict and verdict.trials > 1 and not verdict.redrawn:
        lines.append(_of_the_scope(results))
    return lines


def _middle(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda run: run.error)[(len(runs) - 1) // 2]


def _of_the_race(verdict: Verdict) -> str:
    goal = f"a {ERRORS[verdict.metric]} of {short(verdict.target)}"
    if not (by_work := verdict.tiers(verdict.work)):
        return f"None reaches {goal} in every trial."
    if len(verdict.medians(verdict.work)) == 1:
        return f"Only {by_work[0][0]} reaches {goal}."
    parts = [_first_of(by_work, f"the fewest {verdict.work}", verdict.work)]
    if len(verdict.medians("seconds")) > 1:
        parts.append(_first_of(verdict.tiers("seconds"), "the least time", "time"))
    return f"To reach {goal}, {', and '.join(parts)}."


def _first_of(groups: list[list[str]], least: str, cost: str) -> str:
    if len(groups) == 1:
        return f"it is a tie in {cost}"
    return f"{listed(groups[0])} {'needs' if len(groups[0]) == 1 else 'tie for'} {least}"


def _of_the_end(labelled: dict[str, list[Run]], metric: str) -> str:
    """With one trial it gives the scores, and names no winner."""
    errors = last_errors(labelled, metric)
    shown = {label: _middle(runs) for label, runs in labelled.items()}
    if all(run.equals_truth for run in shown.values()):
        return "At the end, all are exact."
    medians = {label: float(np.median(values)) for label, values in errors.items()}
    if min(map(len, errors.values())) < 2:
        ranked = sorted(medians, key=lambda label: (medians[label], label))
        return f"At the end, {'; '.join(f'{label} has {_quality(shown[label])}' for label in ranked)}."
    best, *others = tiers(medians, tied_pairs(errors, metric))
    if not others:
        return f"At the end, it is a tie, at {_quality(shown[best[0]])}."
    standing = "is best, with" if len(best) == 1 else "tie for the best, at"
    worst = others[-1][-1]
    return f"At the end, {listed(best)} {standing} {_quality(shown[best[0]])}; {worst} has {_quality(shown[worst])}."


def _of_semiconvergence(labelled: dict[str, list[Run]]) -> Iterator[str]:
    """For each method whose every trial was clearly better before its end."""
    for label, runs in labelled.items():
        if all(run.best_error and run.best_step and run.error > _WORSE * run.best_error for run in runs):
            run = _middle(runs)
            if run.equals_truth or not (run.best_step and run.best_error):
                continue
            best = f"{run.best_psnr:.1f} dB" if run.best_psnr else short(run.best_error)
            yield f"{label} was better after {counted(run.best_step, 'step')}, at {best}."


def _of_the_scope(results: Results) -> str:
    problem = results.record.problem
    if problem.name.partition(":")[0] == "gaussian":
        return "That is for this one system; --redraw draws a new one in each trial."
    return f"That is for this one {'scan' if problem.unit else 'system'}."


def _quality(scores: Scores) -> str:
    if scores.equals_truth:
        return "an exact result"
    if scores.psnr is not None:
        return f"a PSNR of {scores.psnr:.1f} dB"
    name = next((name for name in ERRORS if getattr(scores, name) is not None), "residual")
    return f"a {ERRORS[name]} of {short(getattr(scores, name))}"


def _of_trends(table: RunTable, is_scan: bool) -> Iterator[str]:
    if not (parameter := varied(table)):
        return
    metric = metric_for(table, None)
    for trend in trends(table, metric):
        if trend.is_baseline and len(table.parameters) > 1:
            continue
        name = f"{trend.label}: the {metric.name} is"
        if np.isnan(trend.values[0]):
            yield f"{name} {metric.said(trend.scores[0])}."
            continue
        points = [
            f"{metric.said(score)} at {in_words({parameter: value})}"
            for value, score in zip(trend.values, trend.scores, strict=True)
        ]
        if parameter in WEIGHT_FLAGS and metric.key != "residual":
            best, *others = (points[place] for place in np.argsort([metric.as_error(one) for one in trend.scores]))
            yield f"{name} best, {best}{'; then ' if others else ''}{', '.join(others[:4])}."
        else:
            yield f"{name} {listed(points if len(points) <= 4 else [points[0], points[-1]])}."
    if metric.key == "residual" and is_scan:
        yield "The residual cannot rank these; add --every 2 to score them on held-out views."


def verdict_lines(verdict: Verdict) -> list[str]:
    """A heading for the table of the verdict, then what it shows, and last what to use."""
    lines = [_heading(verdict)]
    if verdict.trials > 1:
        costs = [cost for cost in (verdict.work, "flops", "seconds") if len(verdict.medians(cost)) > 1]
        lines += [_ranking(verdict, cost) for cost in costs]
    missing = [rule for rule in verdict.rules if not rule.steps]
    if never := [rule.label for rule in missing if not rule.reached]:
        lines.append(f"That error is not reached by {listed(never)}.")
    for rule in verdict.rules:
        if rule.reached and rule.reached < verdict.trials:
            lines.append(f"{rule.label} reaches that error in only {rule.reached} of {verdict.trials} trials.")
    if slow := [rule.label for rule in verdict.rules if rule.in_python]:
        cure = "@ctrecon.rules.compiled puts a function in the compiled loop"
        lines.append(f"Left out of the ranking by seconds, for running as Python: {listed(slow)}. {cure}.")
    if stale := [rule for rule in verdict.rules if rule.refresh]:
        times = " or ".join(sorted({str(rule.refresh) for rule in stale}))
        labels = listed([rule.label for rule in stale])
        lines.append(f"The losses of {labels} are refreshed {times} times a sweep, and not exact as in the paper.")
    if mark := verdict.mark:
        first = "never reaches that error"
        if mark.seconds is not None:
            first = f"reaches that error in {short(mark.seconds, 2)} s"
        last = f"it ends at {short(mark.error)} after {short(mark.whole_seconds, 2)} s"
        lines.append(f"The mark to beat is the default method of reconstruct, which {first}; {last}.")
    return [*lines, _advice(verdict)]


def _heading(verdict: Verdict) -> str:
    goal = f"To reach a {ERRORS[verdict.metric]} of {short(verdict.target)} and stay there"
    scope = "on data drawn anew in each trial" if verdict.redrawn else "on this one problem"
    if verdict.trials == 1:
        return f"{goal}, {scope}; with one trial the spread is unknown"
    return f"{goal}, {scope}: median ({'95% interval' if verdict.trials >= 9 else 'range'}) of {verdict.trials} trials"


def _ranking(verdict: Verdict, cost: str) -> str:
    best, *others = verdict.tiers(cost)
    if not others:
        return f"{_IN[cost]}, it is a tie between {listed(best)}."
    medians = verdict.medians(cost)
    parts = [f"{listed(best)} {'tie for the fewest' if len(best) > 1 else 'needs the fewest'}"]
    for tier in others:
        ratio = medians[tier[0]] / (medians[best[0]] or 1e-300)
        more = f"{ratio - 1:.0%} more" if ratio < 1.5 else f"{short(ratio, 2)} times as many"
        parts.append(f"{listed(tier)} {'tie, and need' if len(tier) > 1 else 'needs'} {more}")
    return f"{_IN[cost]}, {'; '.join(parts)}."


def _advice(verdict: Verdict) -> str:
    seconds = verdict.medians("seconds")
    mark = verdict.mark
    if mark and mark.error < verdict.target:
        return "In practice, use reconstruct with no flags for an image: it goes further than that error."
    if verdict.trials == 1:
        return "In practice, run more --trials: one cannot tell a difference from chance."
    if any(rule.in_python for rule in verdict.rules) and len(seconds) < 2:
        return "In practice, compile the rules that run as Python before you compare their seconds."
    if not seconds:
        return "In practice, none of these rules can be told from the others here; give them a larger budget."
    quickest, *slower = verdict.tiers("seconds")
    if len(quickest) == 1:
        return f"In practice, use {quickest[0]}: no other rule here gets there in less time."
    if slower:
        return f"In practice, {listed(quickest, 'or')} will do: they get there in about the same time."
    return "In practice, any of them will do: they get there in about the same time."
