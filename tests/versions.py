"""What the lowest torch cannot do. docs/deep-models.md tells users the same."""

import torch

IS_TORCH_2_6 = torch.__version__ < "2.7"

# Its Dynamo cannot list an object's attributes, so the graph breaks where a law is copied.
COPIES_LAWS_IN_ONE_GRAPH = not IS_TORCH_2_6
