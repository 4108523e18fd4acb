"""The second step of reading: which columns and rows are meant, in which coordinates and units."""
