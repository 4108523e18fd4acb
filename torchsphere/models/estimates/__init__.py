"""The adaptive kernel density estimate."""
