"""The former home of the `[mesh]` and `[initial]` sections, which `nlch.problem` still imports."""

from nlch.study.schema.initial import Initial
from nlch.study.schema.mesh import Mesh

__all__ = ["Initial", "Mesh"]
