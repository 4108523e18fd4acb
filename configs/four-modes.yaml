# Reverse KL against an unnormalized log-density. Run it from the root of the checkout.
target:
  log_density: experiments.four_modes:log_density
  dim: 3
model:
  layers: 64
training:
  steps: 6000
  learning_rate: 0.01
  validate_every: 250
