"""The folder of `ctrecon paper`: the CT experiment on top, and a result folder for each Gaussian one."""

from pathlib import Path

from ctrecon.report import folders, tables
from ctrecon.study import paper
from ctrecon.study.folder import OutputFolder
from ctrecon.study.results import RECORD, Results, as_json


def save(measured: dict[str, Results], folder: OutputFolder) -> Results:
    """Returns the results on top. After an interrupt, the experiments that ran are saved without pictures."""
    top, others = measured[paper.CT], {name: one for name, one in measured.items() if name != paper.CT}
    complete = all(one.record["complete"] for one in measured.values()) and len(others) == len(paper.SHAPES) * 2
    top.record["complete"] = complete

    def write(stage: Path) -> None:
        folders.fill(top, stage)
        for name, results in others.items():
            (stage / name).mkdir()
            folders.fill(results, stage / name, pictures=complete)
            results.record["files"] = sorted(
                p.relative_to(stage / name).as_posix() for p in (stage / name).rglob("*") if p.is_file()
            )
            (stage / name / RECORD).write_text(as_json(results.record), encoding="utf-8")
        if complete:
            _write_figures(measured, stage)

    folder.publish(top.record, write)
    return top


def _write_figures(measured: dict[str, Results], stage: Path) -> None:
    from ctrecon.report.style import Layout
    from ctrecon.report.writing import write_file

    problem = measured[paper.CT].record["problem"]
    folders.write_forms(tables.flops_table(problem["rows"], problem["columns"]), stage / "tables" / "flops")
    folders.write_forms(tables.findings_table(paper.findings(measured)), stage / "tables" / "claims")
    for suffix in (".pdf", ".png"):
        write_file([measured[paper.CT]], stage / "figures" / f"ct-gallery{suffix}", Layout(columns=3), None)
    for name, results in measured.items():
        write_file([results], stage / "figures" / f"{name}-curves.pdf", Layout(), "curves")
