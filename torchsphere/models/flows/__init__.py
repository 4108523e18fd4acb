"""Stacks of blocks over a base."""
