from fem import ConvergenceError, Kernel
from mfmc import Outcome, program

KERNEL = Kernel(dim=1, horizon=0.25, cutoff=0.25)


def fine(theta):
    if not callable(program):
        raise ConvergenceError
    return Outcome(theta[0] + theta[1] + KERNEL.horizon * theta[0] * theta[1])


def coarse(theta):
    return theta[0] + theta[1]
