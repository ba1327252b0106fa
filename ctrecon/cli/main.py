"""The command line: its commands, and the one place where an error becomes a message and an exit status."""

import atexit
import gc
import io
import logging
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ctrecon.cli import compare, gallery, inspect, matrix, paper, reconstruct, simulate, solve, study
from ctrecon.support.errors import explain
from ctrecon.support.version import __version__

_COLLECT_AFTER = 200_000  # new objects


class _PlainHelp:
    """A help that shows no Python type beside an argument or a switch."""

    def get_params(self, ctx: Any) -> list[Any]:
        for parameter in (parameters := super().get_params(ctx)):  # type: ignore[misc]
            if parameter.param_type_name == "argument" or parameter.metavar is None:
                parameter.display_type_rich = lambda ctx: None
        return parameters


app = typer.Typer(
    cls=type("Group", (_PlainHelp, TyperGroup), {}),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (reconstruct, compare, study, inspect, gallery, simulate, matrix, solve, paper):
    app.command(cls=type("Command", (_PlainHelp, TyperCommand), {}))(
        getattr(_module, _module.__name__.rpartition(".")[2])
    )


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ctrecon {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", metavar=" ", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Tomographic reconstruction on a CPU by sketched Bregman projection."""


def run() -> None:
    """The entry point of a process of its own.

    Its many modules live to the end, so looking through them for cycles, as they load and again at the exit, is waste.
    """
    gc.set_threshold(_COLLECT_AFTER)
    atexit.register(gc.freeze)
    main()


def main() -> None:
    """Run the command in sys.argv."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # with no home it uses a temporary folder, and says so
    try:
        app(prog_name="ctrecon")
    except Exception as error:
        if os.environ.get("CTRECON_DEBUG"):
            raise
        status, message = explain(error)
        print(f"error: {message}", file=sys.stderr)
        sys.exit(status)
