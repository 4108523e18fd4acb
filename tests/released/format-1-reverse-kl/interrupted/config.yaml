seed: 0
output: interrupted
device: cpu
dtype: float64
fused: true
compile: null
figures: false
data: null
target:
  log_density: experiments.four_modes:log_density
  dim: 3
model:
  kind: flow
  layers: 4
  base: uniform
  bins: 8
  rank: 32
  hidden:
  - 64
  - 64
start: null
training:
  steps: 30
  batch_size: 64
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
  validate_every: 10
  keep: best
  checkpoint_seconds: 10.0
stages: []
growth:
  rounds: 0
  resolution: 0.0001
