"""ctrecon inspect"""

from ctrecon.cli import flags


@flags.with_flags(*flags.SCAN, "seed", "json", "quiet", "overwrite", without=("every",))
def inspect(options: flags.Options, given: flags.Input = None, output: flags.Folder = None) -> None:
    """Show what a file holds and how it would be read, with its sinogram and a gallery of trial centres."""
    from ctrecon.cli.terminal import Terminal
    from ctrecon.report import folders
    from ctrecon.study import inputs, inspection
    from ctrecon.study.folder import OutputFolder

    terminal = Terminal(options)
    flags.refuse_lists(options)
    with terminal.running(), OutputFolder(output, terminal.overwrite, "ctrecon-inspection") as folder:
        contents = inspection.listing(given)
        if contents:
            terminal.say("\n  ".join([f"{given} holds:", *contents]))
        source = inputs.source_of(given, options)
        folder.protect(source.paths)
        results = inspection.inspect(source)
        results.record["contents"] = contents
        for note in results.record["assumptions"]:
            terminal.say(note)
        folders.save(results, folder)
        terminal.say(
            f"pictures: {folder.path / 'sinogram.png'}, and the trial centres in {folder.path / 'gallery.png'}"
        )
        terminal.conclude(results, folder.path)
