# The kernel estimate at several scales. On validation, mixing in a flow adds nothing.
data:
  dataset: volcano
model:
  kind: kernel
