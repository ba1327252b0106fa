"""Which rays at the ends of the detector see only air, whatever level the air reads."""

import numpy as np

from ctrecon.scan import sinograms
from ctrecon.support.checks import Array

# The shadow of a disc that is wider than the detector falls by 4 or more times its contrast over the
# detector's width, at the ends. Air must be this much flatter, and the noise must not hide half of that fall.
_SLOPE, _DISC_SLOPE = 0.5, 4.0
_SAME_LEVEL = 0.05  # of the contrast


def air_bands(sinogram: Array) -> list[slice]:
    """The run of rays at each end that is flat in every view. An end that the object covers has none."""
    live = sinograms.live_rays(sinogram)
    bands = _flat_ends(sinograms.filled(sinograms.sample(sinogram)[:, live]).astype(float))
    return [slice(band.start + live.start, band.stop + live.start) for band in bands]


def _flat_ends(views: Array) -> list[slice]:
    rays = views.shape[1]
    if rays < 16 or not (height := contrast(views)):
        return []
    left = _flat_width(views, height)
    right = _flat_width(views[:, ::-1], height)
    bands = [band for band in (slice(0, left), slice(rays - right, rays)) if band.stop > band.start]
    levels = [float(np.median(views[:, band])) for band in bands]
    typical = float(views.mean())
    if len(bands) == 2 and abs(levels[0] - levels[1]) < _SAME_LEVEL * height:
        return bands
    # A single flat end may be a plateau of the object. Air lies below the rest, or else near zero.
    likely = [k for k, level in enumerate(levels) if level < typical or abs(level) < 0.2 * height]
    return [bands[min(likely, key=lambda k: abs(levels[k]) if typical < 0 else levels[k])]] if likely else []


def contrast(views: Array) -> float:
    """How far the values of a typical view spread."""
    low, high = sinograms.quantiles(views, (0.01, 0.99)).T
    return float(np.median(high - low))


def _flat_width(views: Array, height: float) -> int:
    rays = views.shape[1]
    for width in sorted({max(rays // part, 2) for part in (12, 20, 32, 64, 128)}, reverse=True):
        band = views[:, : 2 * width]
        rise = band[:, width:].mean(axis=1) - band[:, :width].mean(axis=1)
        fall = height * width / rays
        averaging = np.sqrt(2 / width)
        stripes = 3 * averaging * sinograms.noise_level(views.mean(axis=0, keepdims=True)[:, : max(4 * width, 16)])
        noise = averaging * np.std(band - band.mean(axis=0) - band.mean(axis=1, keepdims=True) + band.mean())
        allowed = _SLOPE * fall + min(stripes, (_DISC_SLOPE / 2 - _SLOPE) * fall)
        if abs(rise.mean()) <= allowed and rise.std() <= _SLOPE * fall + 1.3 * min(
            noise, 3 * sinograms.noise_level(band)
        ):
            return _quiet_width(views, max(width // 2, 2), height)
    return 0


def _quiet_width(views: Array, sure: int, height: float) -> int:
    """How far in the rays follow the `sure` outermost ones. A shadow that enters in a few views ends that."""
    apart = views[:, : views.shape[1] // 4] - views[:, :sure].mean(axis=1, keepdims=True)
    scatter = apart.std(axis=0)
    level = np.abs(apart.mean(axis=0))
    usual = np.median(scatter[:sure]) * np.sqrt((sure + 1) / (sure - 1))
    stripes = sinograms.noise_level(views.mean(axis=0, keepdims=True))
    shadowed = (scatter > 1.25 * usual + 0.001 * height) | (level > 4 * stripes + 0.004 * height)
    return sure + max(int(np.argmax(np.append(shadowed[sure:], True))) - 1, 0)
