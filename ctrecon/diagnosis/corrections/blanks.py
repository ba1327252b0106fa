"""Frames that show no object: the shutter was closed, the beam was lost, or the stage was out."""

import numpy as np

from ctrecon.diagnosis.corrections.defect import Correction, Defect, Samples
from ctrecon.projection.geometry import Geometry
from ctrecon.scan import sinograms
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_MOST_NAMED = 12


def find(samples: Samples) -> Defect | None:
    """Views whose sum is far from the others', and which do not look like their neighbours either."""
    votes = np.mean([_blank(sinogram, samples) for sinogram in samples.sinograms], axis=0)
    blank = np.flatnonzero(votes > 0.5)
    if not 0 < len(blank) <= len(votes) // 3:
        return None
    named = ", ".join(map(str, blank[:_MOST_NAMED])) + (" ..." if len(blank) > _MOST_NAMED else "")
    text = f"{len(blank)} view(s) are blank and left out: {named} (from 0); --no-corrections keeps them"
    return Defect(Note("blank frames", text, "warning"), blank.astype(float).tolist())


def mend(sinogram: Array, values: Array, geometry: Geometry) -> Array:
    """Leave out the views that `values` lists."""
    return np.where(np.isin(np.arange(len(sinogram)), values)[:, None], np.nan, sinogram)


def _blank(sinogram: Array, samples: Samples) -> Array:
    dark = np.isnan(sinogram).mean(axis=1) > 0.9
    if len(sinogram) < 8 or dark.all():
        return np.zeros(len(sinogram), bool)
    views = sinograms.binned(sinograms.filled(sinogram), max(sinogram.shape[1] // 64, 1)).astype(float)
    means = views.mean(axis=1)
    edge = np.median(views[:, [0, -1]])
    apart = np.abs(means - np.median(means))
    odd = apart > max(0.6 * abs(np.median(means) - edge), 10 * np.median(apart))
    sound = np.flatnonzero(~odd & ~dark)
    shapes = views - means[:, None]
    for view in np.flatnonzero(odd) if sound.size else ():
        turn = (samples.geometry.angles[sound] - samples.geometry.angles[view] + 180) % 360 - 180
        nearest = sound[np.abs(turn).argmin()]
        profile = shapes[view]
        near = shapes[nearest]
        shadow = np.abs(views[nearest] - edge)
        is_unlike = profile @ near <= 0.5 * np.linalg.norm(near) * max(
            np.linalg.norm(profile), 0.4 * np.linalg.norm(near)
        )
        is_spared = np.abs(views[view] - views[nearest]) < 0.3 * shadow  # as where only a few rays are bad
        odd[view] = is_unlike and is_spared[shadow > shadow.mean()].sum() <= 0.5 * np.sum(shadow > shadow.mean())
    return odd | dark if samples.options.mask is None else odd & ~dark


BLANKS = Correction("blank frames", find, mend)
