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
  where: null
  factors: null
  dataset: simulated
  path: null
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
  - cauchy
  base: uniform
  bins: 8
  rank: 32
  hidden:
  - 64
  - 64
start: null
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
  smoothing:
  - neighbours: 3
    multiplier: 0.4
    floor: 1.0e-05
    tails: 4.0
    share: 1.0
  weight_decay: 0.0
  penalty: 0.0
  validate_every: 4
  keep: best
  checkpoint_seconds: 10.0
stages:
- layers: 4
- penalty: 1.0
  layers:
  - local: 4
    grid:
    - 1
    - 3
growth:
  rounds: 0
  resolution: 0.0001
