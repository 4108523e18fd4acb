# Splines by gradient descent, then growth: a bump placed on each training point, which is memory.
data:
  dataset: fire
model:
  layers: 768
  bins: 12
training:
  steps: 4000
  learning_rate: 0.025
growth:
  rounds: 3
