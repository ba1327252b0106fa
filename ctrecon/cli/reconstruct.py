"""ctrecon reconstruct"""

from typing import Annotated

import typer

from ctrecon.cli import flags


@flags.with_flags("Budget", "Method", *flags.SCAN, "Run")
def reconstruct(
    options: flags.Options,
    given: flags.Input = None,
    output: flags.Folder = None,
    rule: Annotated[
        str | None,
        flags.option("SPEC", f"shuffle for scans, skm for the reference problem. {flags.RULE_HELP}"),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="sbp|fbp", help="Sketched Bregman projection, or filtered back projection.")
    ] = "sbp",
    slices: Annotated[
        str | None,
        flags.option("A:B|all", "A volume: slices A to B - 1, each solved in 2-D. This is not cone beam."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", metavar=" ", help="Finish the interrupted volume in the folder given to -o.")
    ] = False,
) -> None:
    """Reconstruct one image, or a stack of slices."""
    from ctrecon.cli.studies import run_and_save
    from ctrecon.cli.terminal import Terminal
    from ctrecon.report import folders
    from ctrecon.sbp.rules import as_rule
    from ctrecon.study import design, inputs, volumes
    from ctrecon.study.folder import OutputFolder

    terminal, vary = Terminal(options), flags.take_lists(options)
    chosen, direct, picker = (inputs.method_of(options), inputs.is_direct(method), as_rule(rule) if rule else None)
    if vary and (slices or direct):
        raise ValueError("a list of values makes a study of SBP on one slice; leave out --slices and --method fbp")
    if resume and (not (slices and output) or terminal.overwrite):
        raise ValueError("--resume finishes a volume: give the same --slices and -o as before, and no --overwrite")
    with terminal.running(), OutputFolder(output, terminal.overwrite or resume) as folder:
        if slices:
            request = volumes.Request(inputs.source_of(given, options), slices, chosen, picker, direct)
            results = volumes.run_volume(request, folder, resume, terminal.scheduler, terminal.control, folders.fill)
            return terminal.conclude(results, folder.path)
        scan = inputs.scan_of(given, options)
        study = design.single("reconstruct", scan, chosen, picker, direct, vary)
        return run_and_save(study, scan, folder, terminal)
