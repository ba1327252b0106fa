"""What `compare`, `reconstruct` and `solve` do once they know what to run."""

from ctrecon.cli.terminal import Terminal
from ctrecon.report import folders
from ctrecon.scan.scan import Scan
from ctrecon.scan.systems import LinearSystem
from ctrecon.study import inputs, running
from ctrecon.study.design import Study
from ctrecon.study.folder import OutputFolder


def run_and_save(study: Study, subject: Scan | LinearSystem, folder: OutputFolder, terminal: Terminal) -> None:
    """Check the folder, solve, save and print."""
    folder.protect(inputs.paths_of(subject))
    folder.expect([*map(study.file_of, study.entries), *folders.POSSIBLE, *["convergence.gif"] * terminal.gif])
    results = running.carry_out(study, terminal.scheduler, terminal.control)
    folders.save(results, folder, terminal.gif)
    terminal.conclude(results, folder.path)
