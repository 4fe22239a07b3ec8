from .box import box_mesh as box_mesh
from .files import read_mesh as read_mesh
from .regions import COLLAR as COLLAR
from .regions import DOMAIN as DOMAIN
from .regions import MeshError as MeshError
from .tagged import TaggedMesh as TaggedMesh
