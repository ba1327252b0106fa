"""The solver for Ax = b: rules, potentials, sketches and kernels. It knows nothing of CT."""
