"""The linearised equations of one node, on every level of the multigrids for u and w together.

A node has the lumped mass μ, and the conductances c (the entries of −K) to its neighbours, whose
values are u' and w'. With D = Σc, its equations are

    (μ s + gradient D) u − μ w = f_u + gradient Σ c u'      (with a multiplier on the bounds of u)
    μ u + (decay μ + diffusion D) w = f_w + diffusion Σ c w'

The second is the mass balance. The coefficients and g are those of `StepCoefficients`. On the
finest level φ' is replaced by its tangent at a point u₀, which gives the reaction coefficient
s = ξ + φ''(u₀), and the right-hand sides f_u = μ (g − φ'(u₀) + φ''(u₀) u₀) and f_w = μ u_old. On
the coarser levels u and w are corrections without bounds, and f_u and f_w are restricted residuals.
"""

from fem.jit.numba_loops import numba_inline

type Coefficients = tuple[float, float, float, float]
"""decay, diffusion, gradient, and the bound on |u|."""

MAX_REACTION_RATIO = 1e12
"""The cap on (s + σ)/σ at a coarse node, with σ from `reaction_offset`. Without it, s would be
infinite where all the finer nodes are on a bound."""

MAX_CONSTANT_SHIFT = 1.0
"""The largest constant that one coarse correction adds to w. The equations leave that constant
undetermined if decay is zero and u is on its bounds everywhere."""


@numba_inline
def reaction_offset(coefficients: Coefficients, diagonal_ratio: float, xi: float) -> float:
    """The offset σ with which reaction coefficients s are averaged, as 1/(s + σ), to a coarse node.

    With the neighbours held fixed and w eliminated, u responds to f_u/μ by the factor 1/(s + σ),
    where σ = gradient ρ + 1/(decay + diffusion ρ) and ρ = D/μ is `diagonal_ratio`. Averaging that
    factor gives the harmonic mean of s for small σ, and tends to the arithmetic mean for large σ.
    If ξ is negative, |ξ| is added to σ, so that s + σ is positive for every s ≥ ξ.
    """
    decay, diffusion, gradient, _ = coefficients
    return gradient * diagonal_ratio - min(xi, 0.0) + 1 / (decay + diffusion * diagonal_ratio)
