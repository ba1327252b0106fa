"""Geometries, ray tracing, the stored matrix, the matrix-free operator and FBP."""
