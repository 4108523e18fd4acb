# Splines by gradient descent, then growth: a bump placed on each training point, which is memory.
data:
  dataset: volcano
model:
  layers: 32
  bins: 12
training:
  learning_rate: 0.025
growth:
  rounds: 6
