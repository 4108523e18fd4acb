# The default model, on simulated data. For your own file:
#   torchsphere train starter data.path=directions.csv output=runs/mine
data:
  dataset: simulated
