"""ctrecon compare"""

from typing import Annotated

import typer

from ctrecon.cli import flags


@flags.with_flags("Budget", "Method", *flags.SCAN, "Run")
def compare(
    options: flags.Options,
    given: flags.Input = None,
    right_side: Annotated[
        str | None, typer.Argument(metavar="[B]", help="The right side, if INPUT is a matrix.", show_default=False)
    ] = None,
    output: flags.Folder = None,
    rule: Annotated[
        list[str] | None,
        flags.option("SPEC", f"Repeat it for each rule; the paper's five by default. {flags.RULE_HELP}"),
    ] = None,
    trials: Annotated[int | None, flags.option("N", "Runs of each rule: 5, or 3 on a measured scan.")] = None,
    baseline: Annotated[
        list[str] | None, flags.option("fbp|sirt|cgls", "Repeat it for each method to show beside the rules.")
    ] = None,
) -> None:
    """Compare sampling rules on one problem.

    INPUT may also be a system: a matrix file, or gaussian:rows=300,columns=200,sparsity=30.
    """
    from ctrecon.cli.terminal import Terminal
    from ctrecon.jobs import studies
    from ctrecon.jobs.request import Request
    from ctrecon.study.design import named_rules

    terminal, vary = Terminal(options), flags.take_lists(options)
    request, rules = Request.of(given, options, right_side), named_rules(rule) if rule else None
    with terminal.saving(output) as folder:
        job = studies.Job(request, vary, terminal.control, folder, terminal.gif)
        results, _ = studies.compare(job, rules, trials, baseline or ())
        terminal.conclude(results, folder.path)
