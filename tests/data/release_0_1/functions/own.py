import numpy as np

from fem import OUTPUTS, Field

WIDTH = 0.05


def bell(s):
    return (1 - s**2) ** 2


def disc(x, radius):
    return np.tanh((np.linalg.norm(x - 0.5, axis=1) - radius) / WIDTH)


def roundness(field: Field):
    return OUTPUTS["interface"](field) ** 2 / (field.mass @ (1 - field.u))
