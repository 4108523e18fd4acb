# 234,908 places: the default's stages, deeper and longer. Needs the benchmark extra for its data.
data:
  dataset: places
model:
  layers: [cauchy]
start: cauchy
training:
  steps: 0
  smoothing: auto
stages:
  - {layers: 256, steps: 2000, validate_every: 250}
  - layers: [{local: 700, grid: [2, 56]}]
    steps: 3000
    batch_size: 4096
    learning_rate: 0.006
    penalty: 0.3
    validate_every: 250
