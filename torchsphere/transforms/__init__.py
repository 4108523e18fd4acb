"""Invertible maps of the sphere."""
