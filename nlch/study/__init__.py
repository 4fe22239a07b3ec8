"""Study files: reading, checking, and the fidelities that they define."""

from nlch.study.load import load_study
from nlch.study.schema import Fidelity, Problem, Study

__all__ = ["Fidelity", "Problem", "Study", "load_study"]
