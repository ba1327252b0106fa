"""The phantoms by name. A new one is one line in one of these tables."""

from collections.abc import Callable

from phantoms import shapes, textures
from phantoms.grid import Image

_ELLIPSES: dict[str, Callable[[float], tuple[shapes.Ellipse, ...]]] = {
    "shepp-logan": lambda z: shapes.MODIFIED,
    "shepp-logan-original": lambda z: shapes.ORIGINAL,
    "shepp-logan-3d": shapes.head_at,
    "disc": lambda z: shapes.DISC,
}
_TEXTURES: dict[str, Callable[[int], Image]] = {
    "smooth": textures.smooth,
    "grains": textures.grains,
    "three-phases": textures.three_phases,
    "sparse-random": textures.sparse_random,
}
NAMES = (*_ELLIPSES, *_TEXTURES)


def ellipses(name: str, *, z: float = 0.0) -> tuple[shapes.Ellipse, ...] | None:
    """The ellipses of a phantom's slice at height z in [-1, 1]; None if it is not made of ellipses."""
    if name not in NAMES:
        raise ValueError(f"unknown phantom {name!r}. Choose from: {', '.join(NAMES)}")
    return _ELLIPSES[name](z) if name in _ELLIPSES else None


def make(name: str, size: int, *, z: float = 0.0) -> Image:
    """The slice at height z of the phantom `name`. Only those whose name ends in "-3d" vary with z."""
    parts = ellipses(name, z=z)
    return _TEXTURES[name](size) if parts is None else shapes.rasterise(parts, size)
