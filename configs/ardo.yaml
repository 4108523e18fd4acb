# One Cauchy layer over a von Mises–Fisher base is the paper's Möbius–von Mises–Fisher law.
# With no held-out rows and a batch of all 239, this maximizes the same likelihood as `fit`.
data:
  dataset: ardo
  validation: 0
  test: 0
model:
  layers: [cauchy]
  base: vmf
dtype: float64
training:
  steps: 1500
  learning_rate: 0.1
