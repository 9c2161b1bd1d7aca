"""Transforms, interpolation and small matrices, for kernels."""
