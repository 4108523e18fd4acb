# The kernel estimate at several scales. On validation, mixing in a flow adds nothing.
data:
  dataset: fire
model:
  kind: kernel
