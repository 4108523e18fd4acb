"""Weighted sums of laws and of other models."""
