"""Fused kernels: formulas traced into SIMD or Triton code, behind `torch.library` custom ops."""
