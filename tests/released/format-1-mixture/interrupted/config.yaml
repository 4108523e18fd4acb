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
  dataset: simulated
  path: null
  context: []
  validation: 0.1
  test: 0.1
  separation: 0.0
target: null
model:
  kind: mixture
  components:
  - vmf: 3
  - uniform
training:
  steps: 10
  batch_size: 64
  optimizer: adam
  learning_rate: 0.02
  momentum: 0.9
  schedule: cosine
  warmup: 0.03
  clip: 1.0
  jitter: 0.0
  final_jitter: null
  validate_every: 5
  checkpoint_seconds: 10.0
growth:
  rounds: 0
  resolution: 0.0001
