"""Beam hardening: thick parts let through only the hard rays, and so read too low. b becomes b + C2 b^2 + C3 b^3."""

import numpy as np

from ctrecon.diagnosis.corrections.defect import Correction, Defect, Samples
from ctrecon.projection.geometry import Geometry, coverage
from ctrecon.scan import sinograms
from ctrecon.scan.center import rebinned
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note


def find(samples: Samples) -> Defect | None:
    """What --hardening asks for. The values are the factors of b, b^2 and b^3."""
    asked = samples.options.hardening
    if asked is None:
        return None
    if asked == "auto":
        return _automatic(samples)
    second, third = map(float, str(asked).split(","))
    b = np.linspace(0, max(float(np.percentile(sinograms.filled(one), 99.9)) for one in samples.sinograms), 50)
    if np.any(1 + 2 * second * b + 3 * third * b**2 <= 0):
        raise ValueError(
            f"--hardening {asked} would make thicker parts read lower, for line integrals up to {b[-1]:.3g}; "
            "use smaller numbers, or auto"
        )
    return Defect(Note("corrected", f"beam hardening, as given: b {second:+g} b^2 {third:+g} b^3"), [1, second, third])


def mend(sinogram: Array, values: Array, geometry: Geometry) -> Array:
    """Apply the polynomial whose factors are `values`."""
    first, second, third = values.tolist()
    return sinogram * (first + sinogram * (second + sinogram * third))


def _automatic(samples: Samples) -> Defect:
    """Every parallel view of a whole object has the same sum, so C2 is the number that makes the sums equal."""
    geometry = samples.geometry
    sums = []
    squares = []
    highest = 0.0
    for sinogram in samples.sinograms:
        if sinograms.extent(sinogram, geometry).truncated:
            return _cannot("the object is wider than the detector")
        views = sinograms.filled(sinogram).astype(float)
        if geometry.distances and coverage(geometry.angles)[1] == 360:
            views, _ = rebinned(views, geometry.about(samples.center()))
        elif geometry.distances:
            return _cannot("a fan must make a full turn for that")
        sums.append(views.sum(axis=1))
        squares.append((views**2).sum(axis=1))
        highest = max(highest, float(np.percentile(views, 99)))
    total, total_squares = np.sum(sums), np.sum(squares)
    plain, squared = (np.concatenate([one - one.mean() for one in part]) for part in (sums, squares))
    if total <= 0 or not squared.any() or len(plain) < 8:
        return _cannot("the views are too alike")
    # The corrected sums are plain + share * shift, whose mean does not depend on the share.
    shift = squared * total / total_squares - plain
    share = -float(plain @ shift / (shift @ shift))
    error = np.std(plain + share * shift) / np.linalg.norm(shift)
    if error > 0.05 or not -0.2 < share < 0.9:
        return _cannot("the sums of the views do not tell, as with a round object")
    first = 1 - share
    second = share * total / total_squares
    text = f"beam hardening, C2 = {second / first:.3g}, which makes the sums of all views equal"
    change = f"it adds {second / first * highest:.0%} to the thickest rays; a factor {first:.3g} keeps the mean"
    return Defect(Note("corrected", f"{text}; {change}"), [first, second, 0.0])


def _cannot(reason: str) -> Defect:
    text = f"--hardening auto cannot find C2, since {reason}; nothing is corrected. Give --hardening C2,C3"
    return Defect(Note("beam hardening", text, "warning"), None)


HARDENING = Correction("beam hardening", find, mend, automatic=False)
