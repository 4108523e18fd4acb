"""Points on a sphere: their geometry, constraints, draws and neighbours."""
