import numpy as np
import pytest

from simcore.signals.streams import add_normals, generator, normals


def plain_normals(seed, purpose, first, count, rows):
    pages = range(first // 4096, (first + count) // 4096 + 1)
    drawn = np.hstack([generator(seed, *purpose, page).standard_normal((rows, 4096)) for page in pages])
    return drawn[:, first % 4096 :][:, :count]


@pytest.mark.parametrize(
    ("seed", "purpose", "first", "count", "rows"),
    [
        (0, ("noise", "west", 3), -9000, 60_000, 5),
        (2**53 - 7, ("bits", 0), 10**10 + 4095, 2, 1),
        (2**140 + 5, (), 4096, 4096, 2),
        (1, ("empty",), 17, 0, 3),
    ],
)
def test_the_compiled_normals_are_numpys(seed, purpose, first, count, rows):
    expected = plain_normals(seed, purpose, first, count, rows)
    assert count < 10_000 or (np.abs(expected) > 3.66).sum() > 30  # the tail has a method of its own
    np.testing.assert_allclose(normals(seed, purpose, first, count, rows), expected, rtol=1e-15, atol=0)


def test_normals_are_mixed_and_scaled_as_they_are_added():
    rng = np.random.default_rng(1)
    mixing, sigma, before = rng.normal(size=(3, 3)), rng.random(5000), rng.normal(size=(3, 5000))
    after = before.copy()
    add_normals(4, ("noise",), -70, mixing, sigma, after)
    np.testing.assert_allclose(after, before + mixing @ plain_normals(4, ("noise",), -70, 5000, 3) * sigma, atol=1e-13)
