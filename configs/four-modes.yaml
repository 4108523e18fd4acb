# Reverse KL against an unnormalized log-density. Run it from the root of the checkout.
target:
  log_density: experiments.four_modes:log_density
  dim: 3
training:
  steps: 2000
  learning_rate: 0.003
  validate_every: 250
