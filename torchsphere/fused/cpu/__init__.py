"""Vector code for the processor at hand, by LLVM."""
