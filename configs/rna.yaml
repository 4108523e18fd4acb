# The seven torsion angles of RNA residues, on the torus. With data.group=structure, no structure
# is both trained and tested on.
data:
  dataset: rna
model:
  layers: 2
  passes: 2
  bins: 4
  hidden: [96, 96]
training:
  steps: 8000
  batch_size: 256
  learning_rate: 0.015
  weight_decay: 0.03
  blend: 0.45
  validate_every: 250
