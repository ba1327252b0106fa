"""Can the image be trusted? A wrong assumption leaves a misfit that no image explains, and that is not noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctrecon.diagnosis import causes, fits
from ctrecon.diagnosis.trust import Trust
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.runs import Run
from ctrecon.scan import sinograms
from ctrecon.scan.scan import Scan, notes_of
from ctrecon.support import signatures
from ctrecon.support.checks import Array
from ctrecon.support.notes import CONTRADICTED, PICTURE_HINT

# Misfits, as parts of the data's spread. Clean simulated scans leave under 1%, and good real ones up to 4%. A cone
# that is read as parallel leaves only 2.5%, so below this it takes a cure that works to show a fault.
_WRONG = 0.05
_FAR_ABOVE = 2.0  # times the noise
_UNEXPLAINED = 0.9  # a residual; such an image explains under a fifth of its data, whatever the noise
_NOISE_ALONE = 0.95  # of the data's spread
_ALL_NOISE = (
    "do not trust this image: the data are nearly all noise, and what it shows may be made of that. "
    "Check --slice, --dataset and --flat, or merge rays with --bin"
)
_TOO_WIDE = "the object runs far past the detector, or the geometry is not as assumed"
_FEW_PIXELS = 32
_TOO_COARSE = "so few pixels cannot hold the object; try a larger --size, or less --bin"
_UNSUITED = "this method, rule or prior does not suit the data; leave out what chooses it"
_UNKNOWN = "the angles, the geometry or the kind of data are not as assumed; ctrecon inspect shows them"


def of_data(scans: Sequence[Scan]) -> Trust | None:
    """The trust that one slice earns, or the worst of a few, whatever the method. A simulation needs none."""
    if scans[0]._origin.simulated or scans[0].model:
        return None
    if all(_is_noise(sinograms.filled(sinograms.sample(scan.sinogram))) for scan in scans):
        return Trust(False, warning=_ALL_NOISE)
    if not fits.can_fit(scans[0].geometry):
        return Trust()
    if scans[0].rows and (decided := scans[0]._origin.decisions) and decided.row is not None:
        return _of_cone(scans[0])
    copies = [fits.coarse(scan.sinogram, scan.geometry) for scan in scans]
    fitted = [fits.needs_both_signs(copy, fit) or fit for copy, fit in zip(copies, map(fits.fit, copies), strict=True)]
    worst = max(range(len(scans)), key=lambda k: fitted[k].misfit - fitted[k].noise)
    scan = scans[worst]
    copy = copies[worst]
    fit = fitted[worst]
    trust = Trust(True, fit.misfit, fit.noise)
    if not fit.is_suspect:
        return trust
    if (advice := _contradiction(scan)) is None:
        cure = causes.best_cure(copy, scan, fit)
        if cure and cure.fit.misfit < fits.CURED * fit.misfit:
            advice = f"{cure.advice} (the holdout error falls from {fit.error:.1%} to {cure.fit.error:.1%})"
        elif fit.misfit < (wrong := max(_WRONG, _FAR_ABOVE * fit.noise)):
            return trust
        elif (coarse := fits.misfit_when_blurred(copy, fit)) < min(wrong, fits.CLEARLY * fit.misfit):
            return replace(trust, misfit=coarse)
        elif sinograms.extent(*copy).truncated:
            advice = _TOO_WIDE
    return _distrusted(scan, fit, advice or _UNKNOWN)


def _is_noise(views: Array) -> bool:
    """Whether nearly all that varies in the views is noise, so that no image can explain them."""
    spread = float(np.std(views, dtype=float))
    return views.shape[1] >= fits.FEWEST_RAYS and sinograms.noise_level(views) > _NOISE_ALONE * spread > 0


def _of_cone(scan: Scan) -> Trust:
    """For a cone whose row in the source's plane is empty."""
    fit = fits.fit_cone(scan)
    advice = _contradiction(scan)
    is_wrong = fit.is_suspect and (advice or fit.misfit >= max(_WRONG, _FAR_ABOVE * fit.noise))
    return _distrusted(scan, fit, advice or _UNKNOWN) if is_wrong else Trust(True, fit.misfit, fit.noise)


def _contradiction(scan: Scan) -> str | None:
    return next((note.text for note in notes_of(scan) if note.topic == CONTRADICTED), None)


def _distrusted(scan: Scan, fit: fits.Fit, advice: str) -> Trust:
    if scan._origin.may_be_picture and fit.misfit > _WRONG:
        advice += f". {PICTURE_HINT}"
    size = f"a misfit of {fit.misfit:.1%} that no image explains, where noise would leave {fit.noise:.1%}"
    return Trust(False, fit.misfit, fit.noise, f"do not trust this image: the views have {size}. Likely, {advice}")


def of_image(trust: Trust | None, is_zero: bool, run: Run, scan: Scan, method: Method) -> Trust | None:
    """`trust`, unless the image itself is empty, or has settled far from data that do agree with each other."""
    if run.stop == "interrupted" or (trust and trust.warning):
        return trust
    views = sinograms.filled(sinograms.sample(scan.sinogram)).astype(float)
    size = float(np.sqrt(np.mean(views**2)))
    limits = [
        name for name in ("strength", "lam", "upper", "nonnegative") if getattr(method, name) not in (None, False)
    ]
    cause = f"{' or '.join(map(signatures.flag, limits))} is too strict" if limits else "too few steps were taken"
    if is_zero:
        cause = cause if size else "the data are all zero; check --slice, --dataset and --kind"
        return replace(
            trust or Trust(), trusted=False, warning=f"do not trust this image: it is all zeros. Likely, {cause}"
        )
    if _is_noise(views):
        return replace(trust or Trust(), trusted=False, warning=_ALL_NOISE)
    if run.stop == "direct" or run.residual is None or not size:
        return trust
    settled = run.stop == "tol" or method.budget is None
    noise = sinograms.noise_level(views) / size
    too_fine = float(np.sqrt(np.mean((views - fits.blurred(views)) ** 2))) / size  # for any image on these pixels
    if run.residual < min(max(0.15 if settled else 0.7, 2 * noise, too_fine), _UNEXPLAINED):
        return trust
    if settled and not limits:
        is_default = run.rule == "shuffle" and not (method.prior or method.sketch or method.step)
        cause = _TOO_COARSE if scan.geometry.size < _FEW_PIXELS else _UNKNOWN if is_default else _UNSUITED
    text = f"it leaves a residual of {run.residual:.2g}, where the noise is {noise:.2g}. Likely, {cause}"
    return replace(trust or Trust(), trusted=False, warning=f"do not trust this image: {text}")
