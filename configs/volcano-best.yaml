# The kernel estimate for the spikes, mixed with a flow for the places between them.
data:
  dataset: volcano
model:
  kind: mixture
  components:
    - kind: kernel
    - layers: 32
      bins: 12
