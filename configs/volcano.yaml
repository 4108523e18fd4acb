# A pure flow. There are only 267 distinct points, so few trained layers are enough.
data:
  dataset: volcano
model:
  layers: 32
  bins: 12
training:
  learning_rate: 0.025
growth:
  rounds: 6
