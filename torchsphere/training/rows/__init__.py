"""From a run's data to its batches: the split, the order and the noise."""
