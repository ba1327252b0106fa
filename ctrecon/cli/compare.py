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
) -> None:
    """Compare sampling rules on one problem.

    INPUT may also be a system: a matrix file, or gaussian:rows=300,columns=200,sparsity=30.
    """
    from ctrecon.cli.studies import run_and_save
    from ctrecon.cli.terminal import Terminal
    from ctrecon.study import design, inputs
    from ctrecon.study.folder import OutputFolder

    terminal, vary = Terminal(options), flags.take_lists(options)
    method, rules = inputs.method_of(options), design.named_rules(rule) if rule else None
    with terminal.running(), OutputFolder(output, terminal.overwrite) as folder:
        subject = inputs.subject_of(given, right_side, options)
        run_and_save(design.comparison(subject, method, rules, trials, vary), subject, folder, terminal)
