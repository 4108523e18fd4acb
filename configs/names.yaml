# Embeddings of 199,015 place names in dim 64. The data need the `benchmark` extra.
data:
  dataset: names-64
model:
  layers: [{coupling: 8}, cauchy]
training:
  steps: 3000
  batch_size: 512
  learning_rate: 0.08
  weight_decay: 0.008
  validate_every: 250
