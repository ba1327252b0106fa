"""From the arguments of a command or a function to the scan or system that they name, and the method."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ctrecon.reconstruction.method import METHODS, Method
from ctrecon.scan import loading, systems
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.scan import Scan, Source
from ctrecon.scan.systems import LinearSystem
from ctrecon.study import repeat
from ctrecon.support import checks, matrices, signatures

Options = Mapping[str, Any]


def method_of(options: Options) -> Method:
    """The method's share of the options, none of which may be unknown."""
    signatures.check_known(options, Method, ScanOptions)
    return Method(**signatures.part(options, Method))


def is_direct(method: str) -> bool:
    """Whether --method asks for FBP."""
    return checks.choice("method", method, METHODS) == "fbp"


def source_of(given: Any, options: Options) -> Source:
    """An opened phantom, file, folder or array."""
    if isinstance(given, Scan):
        raise TypeError(
            "this needs a file, a folder, an array or a phantom's name; a Scan is one slice, loaded already"
        )
    return loading.open_source(given, ScanOptions(**signatures.part(options, ScanOptions)))


def scan_of(given: Any, options: Options) -> Scan:
    """A slice, unless `given` is one."""
    if not isinstance(given, Scan):
        return loading.load(source_of(given, options))
    if unused := _for_scans_only(options):
        raise TypeError(f"{unused[0]} says how to load a scan, and this one is loaded; pass it to load_scan")
    return given


def subject_of(given: Any, right_side: str | None, options: Options) -> Scan | LinearSystem:
    """A system where the input is one, and otherwise a scan."""
    if isinstance(given, tuple) or right_side or (isinstance(given, str | Path) and systems.is_system(str(given))):
        return system_of(given, right_side, options)
    return scan_of(given, options)


def system_of(given: Any, right_side: str | None, options: Options) -> LinearSystem:
    """From a file, a spec such as "gaussian:rows=300,columns=200", or (A, b) or (A, b, x)."""
    if unused := [name for name in _for_scans_only(options) if name != "truth" or isinstance(given, tuple)]:
        raise ValueError(f"{signatures.flag(unused[0])} is for scans, and this input is a matrix; leave it out")
    if not isinstance(given, tuple):
        truth = options.get("truth")
        return systems.load_system(str(given), right_side, truth and str(truth), options.get("seed", 0))
    if len(given) not in (2, 3):
        raise ValueError(f"a system is (A, b) or (A, b, x), not {len(given)} values")
    A = matrices.as_matrix(given[0])
    truth = checks.finite_array("x", given[2]) if len(given) == 3 else None
    square = truth is not None and truth.ndim == 2 and truth.shape[0] == truth.shape[1]
    x = None if truth is None else checks.vector("x", truth.ravel(), A.shape[1], "column of A")
    return LinearSystem(A=A, b=matrices.as_right_side(given[1], A.shape[0]), truth=x, order="C" if square else None)


def paths_of(subject: Scan | LinearSystem) -> tuple[Path, ...]:
    """The files that were read."""
    if isinstance(subject, LinearSystem):
        return subject.paths
    return subject._origin.paths if subject._origin else ()


def _for_scans_only(options: Options) -> list[str]:
    given = repeat.changed(ScanOptions(**signatures.part(options, ScanOptions)))
    return [name for name in given if name not in signatures.names(Method)]
