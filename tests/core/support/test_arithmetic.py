import numba
import numpy as np

from energy_gym.support.arithmetic import exponential


def test_the_inline_exponential_matches_numpy():
    powers = np.concatenate([np.linspace(-20, 20, 100_001), [-800, 700]])
    compiled = numba.njit(lambda values: np.array([exponential(value) for value in values]))
    np.testing.assert_allclose(compiled(powers), np.exp(powers), rtol=5e-16)
