"""Fused CPU kernels: formulas traced into SIMD code, behind `torch.library` custom ops."""
