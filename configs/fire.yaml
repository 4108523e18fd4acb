# The default flow, trained by gradient descent. The run writes what it chose to its config.yaml.
data:
  dataset: fire
