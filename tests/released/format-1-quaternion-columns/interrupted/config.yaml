seed: 0
output: interrupted
device: auto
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
  where: null
  factors: null
  dataset: null
  path: rows.csv
  context: []
  validation: 0.1
  test: 0.1
  separation: 0.0
  group: null
  rounding: []
target: null
model:
  kind: flow
  layers:
  - spline: 2
  base: uniform
  bins: 3
  rank: 32
  hidden:
  - 64
  - 64
start: null
training:
  steps: 10
  batch_size: 16
  optimizer: adam
  learning_rate: 0.02
  momentum: 0.9
  schedule: cosine
  warmup: 0.03
  clip: 1.0
  jitter: 0.0
  final_jitter: null
  smoothing: []
  blend: 0.0
  weight_decay: 0.0
  penalty: 0.0
  validate_every: 5
  keep: best
  checkpoint_seconds: 10.0
stages: []
growth:
  rounds: 0
  resolution: 0.0001
