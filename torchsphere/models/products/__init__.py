"""Flows on products of spheres, circles and real lines."""
