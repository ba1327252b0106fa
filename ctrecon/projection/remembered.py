"""What depends on a geometry alone is made once for the slices of a volume."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import TypeVar

from ctrecon.projection.geometry import Geometry

T = TypeVar("T")


def remembered(make: Callable[..., T]) -> Callable[..., T]:
    """Each thread keeps its last result of make(geometry, ...), for as long as the arguments have the same values."""
    last = threading.local()

    @functools.wraps(make)
    def made(geometry: Geometry, *others: Hashable) -> T:
        key = (type(geometry), vars(geometry) | {"angles": geometry.angles.tobytes()}, others)
        if getattr(last, "key", None) != key:
            last.result = make(geometry, *others)
            last.key = key
        return last.result

    return made
