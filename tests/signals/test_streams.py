import zlib

import numpy as np
import pytest

from simcore.signals.streams import add_normals, generator, normals


def plain_generator(seed, *purpose):
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part % 2**32 for part in purpose]
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def plain_normals(seed, purpose, first, count, rows):
    pages = range(first // 4096, (first + count) // 4096 + 1)
    drawn = np.hstack([plain_generator(seed, *purpose, page).standard_normal((rows, 4096)) for page in pages])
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
    assert generator(seed, *purpose).random() == plain_generator(seed, *purpose).random()


def test_noise_keeps_its_numbers_whatever_numpy_draws():
    expected = [1.462499596325988, 1.086652864341897, -2.228027965822032]  # as NumPy 2.4.6 draws them
    np.testing.assert_allclose(normals(1, ("noise", "west", 3), 4094, 3)[0], expected, rtol=1e-14)


def test_normals_are_mixed_scaled_and_summed_as_they_are_drawn():
    rng = np.random.default_rng(1)
    mixing, sigma, before = np.tri(3) * rng.normal(size=(3, 3)), rng.random(5000), rng.normal(size=(3, 5000))
    after, sums, plain = before.copy(), np.ones((5, 1000)), plain_normals(4, ("noise",), -73, 5000, 5)
    add_normals(4, ("noise",), -73, mixing, sigma, after, sums)
    np.testing.assert_allclose(after, before + mixing @ plain[:3] * sigma, atol=1e-13)
    np.testing.assert_allclose(sums, 1 + plain.reshape(5, 1000, 5).sum(axis=-1), atol=1e-12)
