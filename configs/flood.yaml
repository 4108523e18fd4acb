# A pure flow. Floods are the smoothest of the four sets.
data:
  dataset: flood
model:
  layers: 512
  bins: 12
training:
  learning_rate: 0.025
growth:
  rounds: 2
