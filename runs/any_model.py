"""Any Python model: a damped oscillator with a random stiffness and start, at three time steps.

    x'' + 2ζ x' + ω² x = 0,    x(0) = a,  x'(0) = −ζ a,    ω² = ζ² + ν²

has the solution x = a exp(−ζ t) cos(ν t). With a ~ N(1, 0.1²) and ν ~ U(1, 2), the mean of x(T) is
exp(−ζ T) (sin 2T − sin T) / T. The fine model misses it by less than 1e-9.

    ./run python runs/any_model.py
    ./run estimate runs/any_model.toml
"""

import math

import numpy as np
import scipy.stats

import mfmc

DAMPING = 0.1
END = 3.0
MEAN = math.exp(-DAMPING * END) * (math.sin(2 * END) - math.sin(END)) / END


def oscillate(theta: np.ndarray, steps: int) -> dict[str, float]:
    """By the classical Runge-Kutta method."""
    start, frequency = theta
    dt = END / steps
    matrix = dt * np.array([[0, 1], [-(DAMPING**2) - frequency**2, -2 * DAMPING]])
    state = np.array([start, -DAMPING * start])
    for _ in range(steps):
        stage = state
        for order in (4, 3, 2, 1):
            stage = state + matrix @ stage / order
        state = stage
    return {"position": state[0], "velocity": state[1]}


def fine(theta: np.ndarray) -> dict[str, float]:
    return oscillate(theta, 500)


def medium(theta: np.ndarray) -> dict[str, float]:
    return oscillate(theta, 12)


def coarse(theta: np.ndarray) -> dict[str, float]:
    return oscillate(theta, 3)


if __name__ == "__main__":
    inputs = {"start": scipy.stats.norm(1, 0.1), "frequency": scipy.stats.uniform(1, 1)}
    result = mfmc.estimate([fine, medium, coarse], inputs, budget=2.0)
    print(f"{result}\nThe exact mean position is {MEAN:.8f}.")
