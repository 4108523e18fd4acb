# The kernel estimate for the spikes, mixed with a flow for the places between them.
data:
  dataset: fire
model:
  kind: mixture
  components:
    - kind: kernel
    - layers: 192
      bins: 12
