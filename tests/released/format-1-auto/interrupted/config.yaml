seed: 0
output: runs/interrupted
device: cpu
dtype: float64
fused: true
compile: null
figures: false
data:
  coordinates: null
  columns: null
  units: null
  normalize: false
  encoding: null
  delimiter: null
  decimal: null
  sheet: null
  dataset: simulated
  path: null
  context: []
  validation: 0.1
  test: 0.1
  separation: 0.0
target: null
model:
  kind: flow
  layers: auto
  base: uniform
  bins: 2
  rank: 32
  hidden:
  - 64
  - 64
training:
  steps: 12
  batch_size: 64
  optimizer: adam
  learning_rate: 0.02
  momentum: 0.9
  schedule: cosine
  warmup: 0.03
  clip: 1.0
  jitter: 0.0
  final_jitter: null
  validate_every: 4
  checkpoint_seconds: 10.0
growth:
  rounds: 0
  resolution: 0.0001
