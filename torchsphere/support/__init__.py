"""Small tools that know nothing of spheres."""
