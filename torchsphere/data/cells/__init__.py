"""What one cell says: a number, an angle, or the name of a column. Every step asks this."""
