"""The method in plain NumPy, as the paper writes it. It shares no code with the package."""

import numpy as np
from scipy import optimize


def primal(z, lam=0.0, lower=-np.inf, upper=np.inf):
    return np.clip(np.sign(z) * np.maximum(np.abs(z) - lam, 0), lower, upper)


def losses(A, b, x):
    return (A @ x - b) ** 2 / (A**2).sum(axis=1)


def kaczmarz(A, b, rule, steps, exact=True, slack=0.0, relaxation=1.0, **shape):
    """The iterate and the picks of "cyclic" or "max-distance"."""
    z, w, picks = np.zeros(A.shape[1]), np.zeros(len(b)), []
    norms = (A**2).sum(axis=1) + slack
    for step in range(steps):
        misfit = A @ primal(z, **shape) + w - b
        i = step % len(b) if rule == "cyclic" else int(np.argmax(misfit**2 / norms))
        t = misfit[i] / norms[i]
        if exact and t:

            def after(t, z=z, i=i):
                return A[i] @ primal(z - t * A[i], **shape) + w[i] - t * slack - b[i]

            t = optimize.brentq(after, 0, 1e4 * np.sign(t), xtol=1e-15, maxiter=500)
        z = z - relaxation * t * A[i]
        w[i] -= relaxation * t * slack
        picks.append(i)
    return primal(z, **shape), picks
