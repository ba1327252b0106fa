"""The Python interface."""

from ctrecon.api.functions import compare, load_results, load_scan, reconstruct, reconstruct_volume, run_study
from ctrecon.api.results import Result, StudyResult

__all__ = [
    "Result",
    "StudyResult",
    "compare",
    "load_results",
    "load_scan",
    "reconstruct",
    "reconstruct_volume",
    "run_study",
]
