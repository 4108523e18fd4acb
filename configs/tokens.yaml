# 32,000 token vectors in dim 256. So few rows suit clusters better than networks: the flow
# centres and whitens the points, and a mixture does the rest.
data:
  dataset: tokens-256
model:
  layers: [dense, cauchy]
  base:
    kind: mixture
    components: [{vmf: 2048}]
training:
  steps: 100
  batch_size: 512
  learning_rate: 0.01
  validate_every: 20
