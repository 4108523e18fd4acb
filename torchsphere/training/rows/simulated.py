"""Simulated directions, for trying the library with no file and no network."""

import numpy as np
from numpy.typing import NDArray

from torchsphere.data.coordinates import to_vectors


def simulated_directions(n: int = 8000) -> NDArray[np.float64]:
    """A wavy belt, a ring and two clusters; the same points every time."""
    random = np.random.default_rng(0)
    turn = random.uniform(-np.pi, np.pi, n)
    shapes = np.array(
        [
            [-25 + 14 * np.sin(3 * turn), np.degrees(turn)],
            [38 + 20 * np.sin(turn), -70 + 27 * np.cos(turn)],
            [np.full(n, 45.0), np.full(n, 80.0)],
            [np.full(n, 15.0), np.full(n, 20.0)],
        ]
    )
    shape = random.choice(4, n, p=[0.5, 0.25, 0.17, 0.08])
    spread = np.array([0.045, 0.035, 0.14, 0.04])[shape, None]
    points = to_vectors(shapes[shape, :, np.arange(n)], "lat-lon")
    points = points + spread * random.standard_normal((n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
