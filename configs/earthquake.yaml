# A pure flow: 256 spline layers trained by Adam, then local layers grown where they pay.
data:
  dataset: earthquake
model:
  layers: 256
  bins: 12
training:
  learning_rate: 0.025
growth:
  rounds: 2
