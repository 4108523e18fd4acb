# A pure flow. Fires cluster at every scale, which is what the grown layers resolve.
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
