"""Laws on the sphere, one a file."""
