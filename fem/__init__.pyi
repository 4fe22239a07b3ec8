from .field import Field as Field
from .kernels import Kernel as Kernel
from .outputs import OUTPUTS as OUTPUTS
from .parameters import Parameters as Parameters
from .simulation import Simulation as Simulation
from .system import ConvergenceError as ConvergenceError
