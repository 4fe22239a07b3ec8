"""The scaling of the kernels γ, and the check of a user's profile."""

import numpy as np
import pytest

import fem


def test_the_papers_xi_holds_for_every_cutoff():
    for cutoff in (0.25, 0.125):
        xi = 0.00178 * fem.Kernel(2, 0.25, cutoff).integral() - 1
        assert xi == pytest.approx(36 * 0.00178 / 0.25**2 * (1 - np.exp(-9)) - 1, abs=1e-13)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("shape", ["gaussian", "constant", "conical", lambda s: np.cos(s) ** 2])
def test_every_kernel_is_scaled_to_the_laplacian(dim, shape):
    """L(x²) = −2 if the scale is right, up to the quadrature on the lattice."""
    axis = np.linspace(-0.3, 0.3, {1: 4000, 2: 600, 3: 90}[dim])
    x = np.stack(np.meshgrid(*[axis] * dim), axis=-1).reshape(-1, dim)
    weights = fem.Kernel(dim, 0.3, 0.3, shape)(np.linalg.norm(x, axis=1))
    moment = (axis[1] - axis[0]) ** dim * weights @ x[:, 0] ** 2
    assert moment == pytest.approx(2, rel=5e-3)


@pytest.mark.parametrize("profile", [lambda s: s - 0.5, lambda s: 0 * s, lambda s: s + np.inf])
def test_a_profile_that_is_no_kernel_is_refused(profile):
    with pytest.raises(ValueError, match="finite, not negative and not zero"):
        fem.Kernel(2, 0.25, 0.25, profile)
