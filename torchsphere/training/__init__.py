"""Training by gradient descent, from Python or from a YAML config."""
