"""The special functions, against SciPy's."""

import numpy as np
from scipy import special

from qbdjax.core.quadrature.special import gamma_tails


def test_both_gamma_tails_keep_their_digits():
    a = np.geomspace(0.01, 3000, 60)[:, None]
    x = np.hstack(
        [a * np.geomspace(1e-30, 1e30, 41), a * np.linspace(0.5, 2, 31), a + np.arange(9)]
    )
    below, above = gamma_tails(a, x)
    np.testing.assert_allclose(below, special.gammainc(a, x), rtol=2e-11, atol=1e-290)
    np.testing.assert_allclose(above, special.gammaincc(a, x), rtol=2e-11, atol=1e-290)
