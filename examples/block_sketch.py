"""Recover a sparse vector with single rows, blocks of rows, and Gaussian sketches."""

import numpy as np

import ctrecon

rng = np.random.default_rng(0)
A, x = rng.standard_normal((120, 300)), np.zeros(300)
x[rng.choice(300, 10, replace=False)] = rng.uniform(1, 2, 10)

for sketch in ("row", "block:size=8", "gaussian:size=8"):
    found = ctrecon.solve(A, A @ x, rule="max-distance", potential=ctrecon.Sparse(5.0), sketch=sketch, tol=1e-8)
    print(f"{sketch:16} {found.steps:5} steps, error {np.linalg.norm(found.x - x):.1e}")
