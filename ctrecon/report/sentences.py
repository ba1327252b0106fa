"""Results in words: the answer in a few sentences, and the verdict of a comparison."""

from collections.abc import Iterator

import numpy as np

from ctrecon.reconstruction.scores import EXACT_DB, Scores
from ctrecon.report.trends import trend_score, trends
from ctrecon.report.words import METRICS, short
from ctrecon.results.record import Results
from ctrecon.study.cases import WEIGHT_FLAGS
from ctrecon.study.verdict import COSTS, Needs, Verdict

_IN = {"steps": "In steps", "flops": "In the paper's flops", "seconds": "In seconds"}


def answer(results: Results) -> list[str]:
    """What a run found, for the top of its page and the end of its terminal."""
    record = results.record
    if len({panel.values for panel in results.panels if not panel.baseline}) > 1 and record.parameters:
        return list(_of_trends(results))
    shown: dict[str, Scores] = {panel.label: panel for panel in results.panels if not panel.baseline}
    if record.slices:
        shown = {run.label: run for run in record.runs}
    if not (record.runs and shown):
        return []
    best, *others = sorted(shown, key=lambda label: getattr(shown[label], results.metric) or 0)
    if others:
        worst = f"{others[-1]} has {_quality(shown[others[-1]])}"
        lines = [f"At the end, {best} is best, with {_quality(shown[best])}; {worst}."]
        if shown[others[-1]].equals_truth:
            lines = ["At the end, all are exact."]
    else:
        lines = [f"{best} gives {_quality(shown[best])}."]
        filtered = [panel for panel in results.panels if panel.baseline and panel.rule == "fbp"]
        lines += [
            f"FBP of the same data gives {_quality(panel)}." for panel in filtered if results.metric != "residual"
        ]
    if record.verdict:
        tiers = _tiers(record.verdict, "steps")
        lines += [*([_ranking("steps", tiers)] if sum(map(len, tiers)) > 1 else []), _advice(record.verdict)]
    return lines


def _quality(scores: Scores) -> str:
    if scores.equals_truth:
        return "an exact result"
    if scores.psnr is not None:
        return f"a PSNR of {scores.psnr:.1f} dB"
    name = next((name for name in METRICS if getattr(scores, name) is not None), "residual")
    return f"a {METRICS[name]} of {short(getattr(scores, name))}"


def _of_trends(results: Results) -> Iterator[str]:
    parameter = results.record.parameters[0]
    score = trend_score(results)

    def said(value: float) -> str:
        return short(value) if score != "psnr" else "exact" if value == EXACT_DB else f"{value:.1f} dB"

    for trend in trends(results):
        if trend.is_baseline and len(results.record.parameters) > 1:
            continue
        points = [
            f"{said(got)} at {parameter} {value:g}" for value, got in zip(trend.values, trend.scores, strict=True)
        ]
        name = f"{trend.label}: the {METRICS.get(score, 'PSNR')} is"
        if np.isnan(trend.values[0]):
            yield f"{name} {said(trend.scores[0])}."
        elif parameter in WEIGHT_FLAGS and score != "residual":
            best, *others = (points[place] for place in np.argsort(trend.scores)[:: -1 if score == "psnr" else 1])
            yield f"{name} best, {best}{'; then ' if others else ''}{', '.join(others[:4])}."
        else:
            yield f"{name} {_listed(points if len(points) <= 4 else [points[0], points[-1]])}."
    if score == "residual" and results.record.problem.unit:
        yield "The residual cannot rank these; add --every 2 to score them on held-out views."


def verdict_lines(verdict: Verdict) -> list[str]:
    """A heading for the table of the verdict, then what it shows, and last what to use."""
    trials = verdict.trials
    goal = f"To reach a {METRICS[verdict.metric]} of {short(verdict.target)}"
    spread = f": median ({'95% interval' if trials >= 9 else 'range'}) of {trials} trials"
    lines = [goal + (spread if trials > 1 else "; with one trial the spread is unknown")]
    lines += [_ranking(cost, tiers) for cost in COSTS if sum(map(len, tiers := _tiers(verdict, cost))) > 1]
    if stuck := [rule.label for rule in verdict.rules if not rule.steps]:
        lines.append(f"That error is not reached by {_listed(stuck)}.")
    if slow := [rule.label for rule in verdict.rules if rule.in_python]:
        cure = "@ctrecon.rules.compiled puts a function in the compiled loop"
        lines.append(f"Left out of the ranking by seconds, for running as Python: {_listed(slow)}. {cure}.")
    if stale := [rule for rule in verdict.rules if rule.refresh]:
        times = " or ".join(sorted({str(rule.refresh) for rule in stale}))
        labels = _listed([rule.label for rule in stale])
        lines.append(f"The losses of {labels} are refreshed {times} times a sweep, and not exact as in the paper.")
    if mark := verdict.mark:
        first = (
            "never reaches that error" if mark.seconds is None else f"reaches that error in {short(mark.seconds, 2)} s"
        )
        last = f"it ends at {short(mark.error)} after {short(mark.whole_seconds, 2)} s"
        lines.append(f"The mark to beat is the default method of reconstruct, which {first}; {last}.")
    return [*lines, _advice(verdict)]


def _tiers(verdict: Verdict, cost: str) -> list[list[Needs]]:
    """The rules from the least cost up, in groups within which every pair is tied."""
    tied = {frozenset(pair) for pair in verdict.ties[cost]}
    tiers = list[list[Needs]]()
    for rule in sorted((rule for rule in verdict.rules if getattr(rule, cost)), key=lambda rule: _median(rule, cost)):
        if tiers and all(frozenset((rule.label, other.label)) in tied for other in tiers[-1]):
            tiers[-1].append(rule)
        else:
            tiers.append([rule])
    return tiers


def _ranking(cost: str, tiers: list[list[Needs]]) -> str:
    best, *others = tiers
    if not others:
        return f"{_IN[cost]}, it is a tie between {_names(best)}."
    parts = [f"{_names(best)} {'tie for the fewest' if len(best) > 1 else 'needs the fewest'}"]
    for tier in others:
        ratio = _median(tier[0], cost) / (_median(best[0], cost) or 1e-300)
        more = f"{ratio - 1:.0%} more" if ratio < 1.5 else f"{short(ratio, 2)} times as many"
        parts.append(f"{_names(tier)} {'tie, and need' if len(tier) > 1 else 'needs'} {more}")
    return f"{_IN[cost]}, {'; '.join(parts)}."


def _advice(verdict: Verdict) -> str:
    if any(rule.in_python for rule in verdict.rules) and sum(map(len, _tiers(verdict, "seconds"))) < 2:
        return "In practice, compile the rules that run as Python before you compare their seconds."
    if not (tiers := _tiers(verdict, "seconds")):
        return "In practice, none of these rules can be told from the others here; give them a larger budget."
    quickest = _names(tiers[0], "or")
    mark = verdict.mark
    if mark and mark.seconds is not None and mark.error < verdict.target:
        if mark.seconds <= _median(tiers[0][0], "seconds"):
            return (
                "In practice, use reconstruct with no flags: it gets there sooner than any of these, and goes further."
            )
        return f"In practice, use reconstruct with no flags for a final image; {quickest} gives a rough one sooner."
    return f"In practice, use {quickest}: no other rule here gets there in less time."


def _median(rule: Needs, cost: str) -> float:
    return getattr(rule, cost).median


def _names(rules: list[Needs], word: str = "and") -> str:
    return _listed([rule.label for rule in rules], word)


def _listed(labels: list[str], word: str = "and") -> str:
    return labels[0] if len(labels) == 1 else f"{', '.join(labels[:-1])} {word} {labels[-1]}"
