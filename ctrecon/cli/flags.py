"""The flags that commands share, by group. A command gets those that were given, as one dict."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import phantoms
from ctrecon.sbp.rules import RULES
from ctrecon.support import signatures

Options = dict[str, Any]
_LIST = "; a list such as {} makes a study"
RULE_HELP = f"NAME or NAME:key=value, as in skm:beta=64. One of {', '.join(RULES)}."
INPUT_HELP = (
    f"A scan file, a folder of projections, or a phantom: {', '.join(phantoms.NAMES)}. Without it, "
    "the reference problem."
)
Input = Annotated[str | None, typer.Argument(metavar="[INPUT]", help=INPUT_HELP, show_default=False)]
Folder = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="The result folder; by default a fresh one here.", show_default=False),
]

# name: (type, placeholder, help)
GROUPS: dict[str, dict[str, tuple[Any, str | None, str]]] = {
    "Budget": {
        "steps": (int, "N", "Stop after this many steps."),
        "sweeps": (float, "N", "Stop after this many sweeps; a sweep is as many steps as there are sketches."),
        "seconds": (float, "S", "Stop after this many seconds of solving."),
        "tol": (
            float,
            "T",
            "Stop at this residual or, with slack, this relative change in a sweep. "
            "Without it a budget is spent in full.",
        ),
    },
    "Method": {
        "prior": (
            str,
            "texture|tv|sparse|none",
            "By default texture for scans, sparse for the reference problem, none for a matrix.",
        ),
        "lam": (list[str], "L", "The l1 weight, in the image's unit" + _LIST.format("0.1,1,10") + "."),
        "strength": (list[str], "S", "Times the automatic weight" + _LIST.format("0.5,1,2") + "."),
        "nonnegative": (bool | None, None, "Keep x >= 0; the default for measured or noisy scans."),
        "upper": (float, "V", "Keep x <= V, in the image's unit."),
        "step": (str, "exact|inexact", "By default exact, but inexact with slack."),
        "sketch": (str, "SPEC", "row, view, block:size=8 or gaussian:size=8."),
        "refresh": (
            str,
            "N|exact",
            "How often a sweep a greedy rule's losses are recomputed; exact is the paper's rule.",
        ),
        "relaxation": (float, "R", "A factor between 0 and 2 on each step."),
        "model": (str, "line|linear", "The projection model; by default linear for measured or noisy scans."),
        "operator": (str, "stored|matrix-free", "By default chosen from the method and the memory."),
        "seed": (int, "N", "For the rules and for simulated noise; 0 by default."),
        "threads": (int, "N", "All cores by default."),
    },
    "Geometry": {
        "size": (int, "N", "Pixels a side; crops or pads a measured scan."),
        "views": (list[str], "N", "The number of views" + _LIST.format("20,60") + "."),
        "rays": (int, "N", "Rays a view, for a phantom."),
        "span": (float, "DEGREES", "The views are spread evenly over this, from zero."),
        "endpoint": (bool, None, "The last view is at the end of the span."),
        "angles": (str, "FILE", "One angle for each view."),
        "angle_unit": (str, "deg|rad", "By default from the file, or else from the range."),
        "clockwise": (bool | None, None, "The angles turn the other way, or not; for a fan, the data tell by default."),
        "order_by": (int, "K", "In a folder, the K-th number in the names orders the frames."),
        "angles_by": (int, "K", "In a folder, the K-th number in each name is the frame's angle."),
        "center": (str, "X|auto", "The detector index of the axis, before binning; found from the data by default."),
        "center_row": (float, "R", "In a cone beam, the row in the plane of the source; by default the middle."),
        "geometry": (str, "parallel|fan|fan-arc|cone", "The beam; fan-arc has a curved detector."),
        "source_distance": (float, "D", "From the source to the axis."),
        "detector_distance": (float, "D", "From the source to the detector."),
        "pitch": (float, "P", "The spacing of the rays on the detector: mm for a file, pixels for a phantom."),
        "row_pitch": (float, "P", "The spacing of the detector's rows; by default the pitch."),
        "pixel": (float, "P", "The width of a pixel, before binning; by default the pitch as seen at the axis."),
    },
    "Data": {
        "kind": (str, "KIND", "counts, transmission or attenuation; recognised by default."),
        "flat": (str, "FILE", "One frame or many with the beam on and no object."),
        "dark": (str, "FILE", "One frame or many with the beam off."),
        "mask": (str, "FILE", "Nonzero for each ray to leave out."),
        "layout": (str, "AXES", "The file's axes, as in ray,view or slice,view,ray."),
        "dataset": (str, "NAME", "The array to read from an HDF5, MATLAB or .npz file."),
        "bin": (int, "K", "Merge each K rays of a view."),
        "slice": (int, "I", "The slice to read; the middle one by default."),
        "every": (int, "K", "Use views 0, K, 2K ...; hold out and score the rest."),
        "truth": (str, "FILE", "The true image or vector, for the scores."),
    },
    "Corrections": {
        "corrections": (
            bool | None,
            None,
            "Mend what the data show: the air's level, stray readings, stripes. On by default.",
        ),
        "rings": (
            bool | None,
            None,
            "Use Algotom's stronger stripe filter (extra 'rings'), or remove no stripes at all.",
        ),
        "align": (bool, None, "Shift each view into line with the others."),
        "hardening": (str, "auto|C2,C3", "Correct beam hardening: b becomes b + C2 b^2 + C3 b^3."),
    },
    "Simulation": {
        "phantom": (bool, None, "INPUT is a picture to scan, not a sinogram."),
        "noise": (list[str], "E", "Gaussian noise, relative to the data" + _LIST.format("0.01,0.05") + "."),
        "photons": (float, "N", "Poisson noise, with this many photons a ray in air."),
        "integrals": (str, "exact|matrix", "How a phantom's data are made; matrix is b = Ax."),
    },
    "Run": {
        "json": (bool, None, "Print the results as JSON on standard output."),
        "quiet": (bool, None, "Print only warnings and errors."),
        "overwrite": (bool, None, "Replace the earlier output."),
        "report": (bool | None, None, "Draw the pictures and report.html, as by default."),
        "gif": (bool, None, "Also write convergence.gif."),
        "scheduler": (
            str,
            "ADDRESS",
            "Run on this Dask scheduler, or on a 'local' cluster; needs the extra 'cluster'.",
        ),
    },
}
_FLAGS = {name: (group, *entry) for group, entries in GROUPS.items() for name, entry in entries.items()}
SCAN = ("Geometry", "Data", "Corrections", "Simulation")


def with_flags(*wanted: str, without: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add groups or single flags to a command, whose first parameter receives them."""
    names = [
        name for name, (group, *_) in _FLAGS.items() if (name in wanted or group in wanted) and name not in without
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def invoke(**values: Any) -> None:
            given = {name: _parsed(name, values.pop(name)) for name in names}
            command({name: value for name, value in given.items() if value is not None}, **values)

        parameters = [*list(inspect.signature(command).parameters.values())[1:], *map(_parameter, names)]
        invoke.__name__, invoke.__doc__ = command.__name__, command.__doc__
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return invoke

    return decorate


def option(placeholder: str, text: str, *names: str) -> Any:
    """A flag of one command, whose help says its default in words."""
    return typer.Option(*names, metavar=placeholder, help=text, show_default=False)


def numbers(flag: str, text: str) -> list[float]:
    """Numbers separated by commas. Whole ones stay whole."""
    try:
        return [int(part) if part.strip().isdigit() else float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{flag} takes numbers, separated by commas if there are several, not {text!r}") from None


def take_lists(options: Options) -> dict[str, list[float]]:
    """The options that have several values. `options` keeps the first of each."""
    lists = {name: value for name, value in options.items() if isinstance(value, list)}
    options.update({name: values[0] for name, values in lists.items()})
    return lists


def refuse_lists(options: Options) -> None:
    """For a command that makes no study."""
    if lists := take_lists(options):
        raise ValueError(
            f"{signatures.flag(next(iter(lists)))} takes one value here; a list is for compare and reconstruct"
        )


def _parameter(name: str) -> inspect.Parameter:
    group, kind, placeholder, text = _FLAGS[name]
    flag = f"--{name}/--no-{name}" if kind == bool | None else signatures.flag(name)
    declared = typer.Option(flag, metavar=placeholder or " ", help=text, rich_help_panel=group, show_default=False)
    annotation = Annotated[kind if kind is bool else kind | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None, annotation=annotation
    )


def _parsed(name: str, value: Any) -> Any:
    kind = _FLAGS[name][1]
    if kind == list[str]:
        values = numbers(signatures.flag(name), ",".join(value)) if value else [None]
        return values if len(values) > 1 else values[0]
    if name == "center" and value not in (None, "auto"):
        try:
            return float(value)
        except ValueError:
            raise ValueError(f"--center takes a detector index such as 295.7, or auto, not {value!r}") from None
    return value or None if kind is bool else value
