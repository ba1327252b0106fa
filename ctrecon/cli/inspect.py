"""ctrecon inspect"""

from ctrecon.cli import flags


@flags.with_flags(*flags.SCAN, "seed", "json", "quiet", "overwrite", without=("every",))
def inspect(options: flags.Options, given: flags.Input = None, output: flags.Folder = None, all: bool = False) -> None:
    """Show what a file holds and how it would be read, with its sinogram and a gallery of trial centres."""
    from ctrecon.cli.terminal import Terminal
    from ctrecon.jobs import inspection
    from ctrecon.jobs.request import Request

    terminal = Terminal(options)
    flags.refuse_lists(options)
    with terminal.saving(output, "ctrecon-inspection") as folder:
        results = inspection.inspect(Request.of(given, options), folder, terminal.control, all)
        sinogram = folder.path / "sinogram.png"
        gallery = folder.path / "gallery.png"
        terminal.say(f"pictures: {sinogram}, and the trial centres in {gallery}")
        terminal.conclude(results, folder.path)
