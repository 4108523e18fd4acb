# 234,908 places: the default's stages, trained for longer. Needs the benchmark extra for its data.
data:
  dataset: places
model:
  layers: [cauchy]
start: cauchy
training:
  steps: 0
  smoothing: auto
stages:
  - {layers: 192, steps: 2000, validate_every: 250}
  - layers: [{local: 280, grid: [2, 52]}]
    steps: 2500
    batch_size: 16384
    learning_rate: 0.017
    penalty: 0.3
    validate_every: 250
