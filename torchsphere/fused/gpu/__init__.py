"""The Triton backend: the same formulas, traced into the source of GPU kernels."""
