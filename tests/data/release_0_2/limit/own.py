import numpy as np

from fem import Field


def wave(x, height):
    return height * np.cos(2 * np.pi * x[:, 0])


def amplitude(field):
    assert isinstance(field, Field)
    return 2 * (field.mass @ (field.u * np.cos(2 * np.pi * field.x[:, 0])))
