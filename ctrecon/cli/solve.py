"""ctrecon solve"""

from typing import Annotated

import typer

from ctrecon.cli import flags

_MATRIX_HELP = "A .mtx, .npz, .npy, CSV or .mat file, or gaussian:rows=300,columns=200,sparsity=30."


@flags.with_flags("Budget", "Method", "truth", "Run", without=("strength", "model", "operator", "scheduler"))
def solve(
    options: flags.Options,
    matrix: Annotated[str, typer.Argument(metavar="A", help=_MATRIX_HELP, show_default=False)],
    right_side: Annotated[
        str | None, typer.Argument(metavar="[B]", help="The right side, unless A's file holds it.", show_default=False)
    ] = None,
    output: flags.Folder = None,
    rule: Annotated[str, typer.Option(metavar="SPEC", help=flags.RULE_HELP)] = "skm",
) -> None:
    """Solve any system Ax = b, and save x as x.npy."""
    from ctrecon.cli.studies import run_and_save
    from ctrecon.cli.terminal import Terminal
    from ctrecon.study import design, inputs
    from ctrecon.study.folder import OutputFolder

    terminal, vary = Terminal(options), flags.take_lists(options)
    method = inputs.method_of(options)
    with terminal.running(), OutputFolder(output, terminal.overwrite) as folder:
        system = inputs.system_of(matrix, right_side, options)
        run_and_save(design.single("solve", system, method, rule, vary=vary), system, folder, terminal)
