import numpy as np
import pytest
import torch
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from torch.testing import assert_close

from tests.models.checks import random_directions
from torchsphere.sphere.neighbours import clusters_within, neighbour_chords


@pytest.mark.parametrize("dim", [2, 3, 8, 9])
def test_chords_against_all_pairs(dim, device):
    points = random_directions(40, dim).repeat(2, 1)[:50]
    expected = np.sort(cdist(points, points))[:, [1, 7, 49]].T
    chords = neighbour_chords(points.to(device), [1, 7, 500])
    assert_close(chords.cpu(), torch.from_numpy(expected), rtol=0, atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3, 9])
@pytest.mark.parametrize("share", [1e-4, 0.02, 0.04, 0.06, 1.0])
def test_clusters_against_the_graph_of_all_pairs(dim, share):
    # Clumps hold more points than the first search links, so later passes must join them.
    points = random_directions(50, dim).repeat(12, 1) + 1e-3 * torch.randn(600, dim)
    distances = cdist(points, points)
    chord = np.quantile(distances, share) + 1e-7
    _, components = connected_components(distances <= chord)
    least = np.unique(components, return_index=True)[1]
    assert (clusters_within(points.numpy(), chord) == least[components]).all()
