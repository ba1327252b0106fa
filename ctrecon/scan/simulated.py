"""Scans of phantoms and pictures. Lengths are in pixels of the phantom."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import phantoms
from ctrecon.projection.matrix import projection_matrix
from ctrecon.projection.projector import Projector
from ctrecon.scan import angles, beam, conventions, correction, sinograms
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.scan import Slab, Source
from ctrecon.support import checks, limits
from ctrecon.support.checks import Array

REFERENCE_PHANTOM, REFERENCE_SIZE, _REFERENCE_VIEWS, _REFERENCE_STEP = "shepp-logan", 50, 32, 5.5
# Up to this size a phantom without noise is the paper's kind of problem, b = Ax.
_LARGEST_CONSISTENT = 128
_SAMPLES = 4  # a side, for the mean of a phantom over a pixel
_DEEPEST = 2.5  # with photon noise, the attenuation along the darkest ray of the middle slice


class Simulated(Source):
    """A phantom by name, or any picture. With no options it is the reference problem."""

    simulated = True

    def __init__(self, given: Any, options: ScanOptions) -> None:
        options.refuse(("kind", "flat", "dark", "mask", "layout", "dataset", "truth"), "is for measured scans")
        options.refuse(("pixel",), "is for measured scans: a phantom's pixel is the unit of length")
        self.given, self.options, self.notes, self.paths = given, options, [], []
        self._picture = None if isinstance(given, str) and given in phantoms.NAMES else self._read_picture()
        self.name = Path(given).name if isinstance(given, str | Path) else "array"
        size = options.size or (REFERENCE_SIZE if self._picture is None else len(self._picture))
        self.slices = size if self._picture is None and self.name.endswith("-3d") else 1
        self._place(size)
        has_ellipses = self._picture is None and phantoms.ellipses(self.name) is not None
        noisy = bool(options.noise or options.photons)
        plain = not noisy and size <= _LARGEST_CONSISTENT and options.bin == 1 and not options.rings
        self._by_matrix = (options.integrals or ("matrix" if plain else "exact")) == "matrix"
        self._exact = has_ellipses and not self._by_matrix
        if self._by_matrix and not noisy and options.bin == 1:
            self.model = options.model or "line"
        how = "exact line integrals" if has_ellipses else "line integrals through a grid twice as fine"
        noise = [f"{options.noise:g} relative Gaussian noise"] if options.noise else []
        noise += [f"Poisson noise of {options.photons:g} photons a ray"] if options.photons else []
        data = f"b = Ax by the {options.model or 'line'} model" if self._by_matrix else how
        self.notes.insert(
            0, f"input: the phantom {self.name}, {size} x {size}; {data}; {', '.join(noise) or 'no noise'}"
        )

    def read(self, part: slice) -> Slab:
        indices, photons = range(part.start, part.stop), self.options.photons
        limits.require_memory(self.geometry.views * self.geometry.rays * (64.0 + 24 * len(indices)), "the simulation")
        sinogram = np.stack([add_noise(self._integrals(index), self.options, index) for index in indices], axis=1)
        weights = None
        if photons:
            expected = photons * np.exp(-self.opacity * sinogram.clip(-1 / self.opacity))
            counts = [
                np.random.default_rng([self.options.seed, index, 1]).poisson(expected[:, k])
                for k, index in enumerate(indices)
            ]
            sinogram, weights = correction.logarithm(np.stack(counts, axis=1).astype(float), photons, 0.0)
            sinogram /= self.opacity
        for k in range(len(indices) if self.options.rings else 0):
            sinogram[:, k] = correction.remove_rings(sinogram[:, k])
        return Slab(sinogram, weights)

    def truth(self, index: int) -> Array:
        size = self.geometry.size
        if self._exact:
            return phantoms.rasterise(self._ellipses(index), size, samples=_SAMPLES)
        return self._image(index, size) if self._by_matrix else sinograms.resized(self._fine(index), size, 2)

    def _ellipses(self, index: int) -> tuple[phantoms.Ellipse, ...]:
        return phantoms.ellipses(self.name, z=self._height(index)) or ()

    def _height(self, index: int) -> float:
        return 2 * index / (self.slices - 1) - 1 if self.slices > 1 else 0.0

    def _image(self, index: int, size: int) -> Array:
        if self._picture is None:
            return phantoms.make(self.name, size, z=self._height(index))
        from skimage.transform import resize_local_mean  # slow to import, and seldom needed

        return self._picture if size == len(self._picture) else resize_local_mean(self._picture, (size, size))

    def _fine(self, index: int) -> Array:
        size = self.geometry.size
        if self._picture is None and self.name != "sparse-random":
            return self._image(index, 2 * size)
        return np.kron(self._image(index, size), np.ones((2, 2)))  # these are made of pixels

    def _integrals(self, index: int) -> Array:
        geometry = self.geometry
        if self._exact:
            normals = geometry.angles[:, None] - (geometry.fan_angles if geometry.fan_angles.any() else 0)
            return phantoms.line_integrals(self._ellipses(index), geometry.size, normals, geometry.offsets)
        if self._by_matrix:
            return (self._matrix @ self.truth(index).ravel()).reshape(geometry.views, geometry.rays)
        finer = replace(geometry, size=2 * geometry.size, pixel=0.5)
        return Projector(finer, "linear").forward(self._fine(index)).astype(float)

    @cached_property
    def _matrix(self) -> Any:
        return projection_matrix(self.geometry, model=self.options.model or "line", keep_empty=True)

    @cached_property
    def opacity(self) -> float:
        """With photon noise, the attenuation per pixel that a value of 1 stands for."""
        return _DEEPEST / (float(self._integrals(self.slices // 2).max()) or 1.0)

    def _read_picture(self) -> Array:
        stored = conventions.side_array(self.given, "phantom", self.notes, self.paths)
        lengths = [length for length in stored.shape if length > 1]
        if len(lengths) != 2 or max(lengths) > limits.MAX_SIZE:
            raise ValueError(f"{stored.name} has shape {stored.shape}; a phantom is one picture, [row, column]")
        limits.require_memory(16.0 * max(lengths) ** 2, f"the phantom {stored.name}", "make the picture smaller")
        picture = checks.finite_array(f"the phantom {stored.name}", np.squeeze(stored.read()))
        spare = [max(lengths) - length for length in lengths]
        self.notes.append(
            f"picture: values {picture.min():g} to {picture.max():g}, as stored{'; padded to a square' * any(spare)}"
        )
        return np.pad(picture, [(extra // 2, extra - extra // 2) for extra in spare])

    def _place(self, size: int) -> None:
        options = self.options
        limits.require_memory(100.0 * size**2, f"a phantom of {size:,} pixels a side", "use a smaller --size")
        fan = options.geometry in ("fan", "fan-arc") or (
            not options.geometry and bool(options.source_distance or options.detector_distance)
        )
        source = options.source_distance or min(2.0 * size, options.detector_distance or math.inf)
        fields = beam.settle(options, {"source_distance": source, "detector_distance": 2 * source} if fan else {})
        fields.setdefault("pitch", beam.magnification(fields))
        width = math.sqrt(2) * size * beam.magnification(fields) / fields["pitch"]
        if options.angles is not None:
            options.refuse(("views",), "is set by --angles")
            degrees, said = angles.read(
                conventions.side_array(options.angles, "angles", self.notes, self.paths), options
            )
        elif size == REFERENCE_SIZE and options.views in (None, _REFERENCE_VIEWS) and not (fan or options.endpoint):
            degrees, said = angles.evenly(
                _REFERENCE_VIEWS, _REFERENCE_VIEWS * _REFERENCE_STEP, options, "evenly spaced"
            )
        else:
            views = options.views or max(round(size * _REFERENCE_VIEWS / REFERENCE_SIZE), 2)
            degrees, said = angles.evenly(views, 360 if fan else 180, options, "evenly spaced")
        self.geometry = beam.build(fields, size=size, angles=degrees, rays=options.rays or max(round(width), 1))
        self.notes += [*said, beam.describe(self.geometry, False) + f", {self.geometry.rays} rays"]


def add_noise(sinogram: Array, options: ScanOptions, index: int) -> Array:
    """Gaussian noise e with |e| = noise |b| on average, from a stream that belongs to this slice alone."""
    if not options.noise or np.isnan(sinogram).all():
        return sinogram
    sigma = options.noise * np.sqrt(np.nanmean(np.square(sinogram, dtype=float)))
    return sinogram + sigma * np.random.default_rng([options.seed, index]).standard_normal(sinogram.shape)
