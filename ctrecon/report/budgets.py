"""The tiles of the picture with a row for each rule and a column for each budget."""

from ctrecon.reconstruction.scores import Scores
from ctrecon.report.tiles import Tile, caption, tiles
from ctrecon.report.words import short
from ctrecon.results.record import Panel, Results
from ctrecon.support.checks import Array

_COLUMNS = 4


def has_budgets(results: Results) -> bool:
    """Whether the rules' images at several budgets were saved in full."""
    return any(panel.budgets for panel in results.panels)


def budget_rows(results: Results) -> list[list[Tile]]:
    """First the truth and the baselines. Each rule's row ends on its difference from the reference, if there is one."""
    made = tiles(results)
    rows = [_row(results, tile, tile.panel) for tile in made if tile.panel and not tile.panel.baseline]
    if not rows or min(map(len, rows)) < 2:
        raise ValueError("these results have no images at earlier budgets: FBP, volumes and plain vectors keep none")
    beside = [tile for tile in made if not tile.panel or tile.panel.baseline]
    width = max(map(len, rows))
    beside = [tile._replace(caption=tile.caption[:1]) for tile in beside]
    return [beside[first : first + width] for first in range(0, len(beside), width)] + rows


def _row(results: Results, last: Tile, panel: Panel) -> list[Tile]:
    run = next(iter(results.runs(panel.label)), None)
    if run is None or not run.steps or not (panel.budgets or panel.frames):
        return []

    def tile(steps: int, image: Array, scores: Scores) -> Tile:
        sweeps = steps * run.sweeps / run.steps
        budget = f"{short(sweeps, 2 if sweeps > 1 else 3)} sweep{'' if sweeps == 1 else 's'}"
        return Tile(panel.label, [f"{steps:,} steps", budget, *caption(scores)[:1]], image, panel)

    if panel.budgets:
        row = [tile(snapshot.steps, results.arrays[snapshot.image], snapshot) for snapshot in panel.budgets]
    else:  # the small iterates stand in
        frames = zip(panel.frame_steps or (), results.arrays[panel.frames or ""], strict=True)
        row = [tile(steps, frame, Scores()) for steps, frame in frames][-3::-3]
        row = row[: _COLUMNS - 1][::-1]
    row.append(tile(run.steps, last.image, panel))
    if results.reference is not None:
        against = "the truth" if results.truth is not None else "the default method"
        row.append(
            Tile(panel.label, [f"the last, less {against}"], last.image - results.reference, panel, difference=True)
        )
    return row
