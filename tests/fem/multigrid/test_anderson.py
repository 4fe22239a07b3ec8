"""Anderson acceleration of a linear fixed-point iteration."""

import numpy as np

from fem.multigrid.anderson import Anderson


def test_a_linear_map_with_three_eigenvalues_is_solved_in_four_steps_after_each_restart():
    factors = np.resize([0.9, 0.2, -0.7], 8)
    anderson = Anderson(8)
    for shift in np.random.default_rng(0).normal(size=(2, 8)):
        anderson.restart(x := np.zeros(8))
        for _ in range(4):
            anderson.mix(x := factors * x + shift)
        np.testing.assert_allclose(x, shift / (1 - factors), rtol=1e-5)
