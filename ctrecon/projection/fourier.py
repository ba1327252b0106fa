"""Parallel-beam FBP as one non-uniform FFT, by the Fourier slice theorem.

The spectrum of a view is a line through the spectrum of the image, so the sum over the views is a sum of plane
waves. FINUFFT adds them up in O(size^2 log size + views size), where smearing each view takes O(views size^2).
"""

import functools
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import fft

from ctrecon.projection.geometry import Geometry, cos_sin
from ctrecon.projection.ramp import RAMP, Filter, fading, ramp
from ctrecon.projection.remembered import remembered
from ctrecon.support.checks import Array

_SMALLEST, _FEWEST_VIEWS = 256, 128  # below either, smearing is as fast
_LARGEST = 8192  # beyond it, single precision cannot place the waves
_VIEWS_AT_ONCE = 32
_FINEST = 4  # rays a pixel; with more, too
_EDGE = 12  # samples over which a view fades out, beyond the image's corners


def serves(beam: Geometry) -> bool:
    """Whether this way is the faster one, and FINUFFT is there. `beam` is in pixels."""
    is_large = _SMALLEST <= beam.size <= _LARGEST and beam.views >= _FEWEST_VIEWS and beam.pitch * _FINEST >= 1
    return beam.kind == "parallel" and is_large and _finufft() is not None


def fbp(views: Array, beam: Geometry, threads: int, filter: Filter = RAMP) -> Array:
    """The image of views that have their weights. The threads only filter, so their number changes no bit."""
    waves = _waves(beam.about(0.0))
    spectra = _spectra(beam)
    window = filter.window(fft.rfftfreq(_period(beam)))
    amplitudes = np.empty_like(waves.phases)

    def fill(first: int) -> None:
        part = slice(first, first + _VIEWS_AT_ONCE)
        np.multiply(spectra.of(views[part], window), waves.phases[part], amplitudes[part])

    with ThreadPoolExecutor(threads) as pool:
        list((pool.map if threads > 1 else map)(fill, range(0, beam.views, _VIEWS_AT_ONCE)))
    return waves.plan.execute(amplitudes.ravel()).real


def _period(beam: Geometry) -> int:
    """How many samples of a view cover the image at any angle."""
    return fft.next_fast_len(math.ceil(math.sqrt(2) * beam.size / beam.pitch) + 2 * _EDGE + 2, real=True)


class _Spectra:
    """Filters views over one period about the axis, and gives their spectra."""

    def __init__(self, beam: Geometry) -> None:
        period = _period(beam)
        rays = beam.rays
        first = round(beam.axis) - period // 2
        beyond = fading(rays, rays // 2 + 1)

        def taps(sources: range) -> Array:
            return ramp(np.arange(first - sources[-1], first + period - sources[0])) / beam.pitch

        self._length = fft.next_fast_len(period + rays - 1, real=True)
        self._seen = slice(rays - 1, rays - 1 + period)
        self._ramp = fft.rfft(taps(range(rays)), self._length).astype(np.complex64)
        left = np.convolve(taps(range(-len(beyond), 0)), beyond[::-1], "valid")
        right = np.convolve(taps(range(rays, rays + len(beyond))), beyond, "valid")
        self._tails = np.array([left, right], np.float32)  # what the fading of an edge value of 1 adds
        from_ends = np.minimum(np.arange(period), np.arange(period)[::-1])
        self._window = np.sin(np.pi / 2 * np.minimum(from_ends / _EDGE, 1), dtype=np.float32) ** 2
        frequency = fft.rfftfreq(period)
        twice = np.where((frequency == 0) | (frequency == 0.5), 1, 2)  # the negative frequencies are the conjugates
        to_axis = np.exp(2j * np.pi * frequency * (beam.axis - first))
        self._response = (twice / period * _passband(frequency) * to_axis).astype(np.complex64)

    def of(self, views: Array, window: Array) -> Array:
        filtered = fft.irfft(fft.rfft(views, self._length) * self._ramp, self._length)[:, self._seen]
        filtered += views[:, :1] * self._tails[0] + views[:, -1:] * self._tails[1]
        return fft.rfft(filtered * self._window) * (window * self._response)


def _passband(frequency: Array) -> Array:
    """In place of linear interpolation: the mean over a ray's width, times the share that is no alias.

    The power of sharp edges falls with the cube of the frequency, and 1 - f is sampled as f.
    """
    return np.sinc(frequency) / (1 + (frequency / (1 - frequency)) ** 3)


class _Waves:
    """The plan that sums a wave for each [view, frequency]. The `phases` put the axis in the image's middle."""

    def __init__(self, beam: Geometry) -> None:
        cos, sin = (np.asarray(part, np.float32)[:, None] for part in cos_sin(beam.angles))
        radians = (2 * np.pi / beam.pitch * fft.rfftfreq(_period(beam))).astype(np.float32)
        down = -sin * radians
        across = cos * radians
        self.plan = _finufft().Plan(1, (beam.size,) * 2, eps=1e-3, dtype="complex64", nthreads=1, upsampfac=1.25)
        self.plan.setpts(down.ravel(), across.ravel())
        turn = (cos - sin) * np.float32(beam.size // 2 - (beam.size - 1) / 2) * radians
        self.phases = np.empty(turn.shape, np.complex64)
        self.phases.real, self.phases.imag = np.cos(turn), np.sin(turn)


_spectra, _waves = remembered(_Spectra), remembered(_Waves)


@functools.cache
def _finufft() -> Any:
    """None on macOS, where its OpenMP runtime and that of PyTorch abort a process that loads both, in either order."""
    if sys.platform == "darwin":
        return None
    try:
        import finufft
    except (ImportError, OSError):  # it has no wheel for this platform
        return None
    return finufft
