import numpy as np
import pytest
from scipy.spatial import KDTree

import torchsphere as ts
from tests.models.checks import random_directions
from torchsphere.training.rows.splits import Shuffle, split_apart, split_rows


def rows(parts):
    return [part[np.arange(len(part))] for part in parts]


@pytest.mark.parametrize("n", [10, 827, 4875, 6120, 12809])
def test_the_benchmark_split(n):
    expected = np.split(np.random.default_rng(3).permutation(n), [int(0.8 * n), int(0.9 * n)])
    for ours, theirs in zip(rows(split_rows(n, 3, 0.1, 0.1)), expected, strict=True):
        assert ours.tolist() == theirs.tolist()


def test_a_computed_order_is_a_permutation(monkeypatch):
    monkeypatch.setattr("torchsphere.training.rows.splits._LONGEST_STORED_ORDER", 0)
    order = Shuffle(3600, 1)[np.arange(3600)]
    assert sorted(order) == list(range(3600)) != order.tolist()


def test_near_points_stay_on_one_side():
    points = random_directions(3000, 3).numpy()
    parts = rows(split_apart(points, 0, 0.1, 0.1, degrees=3))
    assert sorted(np.concatenate(parts)) == list(range(3000))
    assert [len(part) for part in parts] == pytest.approx([2400, 300, 300], abs=30)
    for first, second in [(0, 1), (0, 2), (1, 2)]:
        chords, _ = KDTree(points[parts[first]]).query(points[parts[second]])
        assert np.degrees(2 * np.arcsin(chords.min() / 2)) > 3


def test_too_few_rows():
    with pytest.raises(ts.InputError, match="3 rows leaves none for validation"):
        split_rows(3, 0, 0.1, 0.1)
