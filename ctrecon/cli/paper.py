"""ctrecon paper"""

from typing import Annotated

import typer

from ctrecon.cli import flags


@flags.with_flags("seed", "threads", "Run", without=("gif",))
def paper(
    options: flags.Options,
    output: flags.Folder = None,
    quick: Annotated[bool, typer.Option("--quick", metavar=" ", help="3 trials in place of 100.")] = False,
    trials: Annotated[int | None, flags.option("N", "Any other number of trials.")] = None,
) -> None:
    """Run every experiment of the paper, and set its claims beside the results."""
    from ctrecon.cli.terminal import Terminal
    from ctrecon.report import paper as pages
    from ctrecon.report import tables
    from ctrecon.study import inputs
    from ctrecon.study import paper as experiments
    from ctrecon.study.folder import OutputFolder

    terminal = Terminal(options)
    count = (experiments.QUICK_TRIALS if quick else experiments.TRIALS) if trials is None else trials
    method = inputs.method_of(options)
    with terminal.running(), OutputFolder(output, terminal.overwrite, "ctrecon-paper") as folder:
        measured = experiments.run_all(count, method, terminal.scheduler, terminal.control)
        results = pages.save(measured, folder)
        if results.record["complete"]:
            terminal.table(tables.findings_table(experiments.findings(measured)))
            terminal.say("The reference problem:")
        terminal.conclude(results, folder.path)
