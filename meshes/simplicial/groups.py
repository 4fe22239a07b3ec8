"""The cells of a file's highest dimension, each once, and the groups that they belong to."""

import numpy as np

from meshes.formats.contents import SHAPES, Contents, joined
from meshes.regions import MeshError, Tags
from meshes.simplicial.facets import equal_rows

_LISTED = 20


class Cells:
    """The cells are numbered through the blocks in turn.

    Attributes:
        blocks: The corners of the cells of each shape, in the file's order.
        repeats: How many listings of a cell were not its first. Gmsh 2 has one for each group.
    """

    def __init__(self, contents: Contents) -> None:
        self.dim = max(SHAPES[block.shape].dim for block in contents.blocks)
        self.blocks: dict[str, np.ndarray] = {}
        self.count = self.repeats = 0
        self._groups: dict[int | str, list[np.ndarray]] = {}
        self._names = {name: tag for (dim, name), tag in contents.names.items() if dim == self.dim}
        self._arrays = contents.arrays
        for block in joined([b for b in contents.blocks if SHAPES[b.shape].dim == self.dim]):
            kept, number = np.unique(equal_rows(np.sort(block.nodes, axis=1)), return_inverse=True)
            for tag, rows in block.groups.items():
                self._groups.setdefault(tag, []).append(self.count + number[rows])
            self.blocks[block.shape] = block.nodes[kept]
            self.count += len(kept)
            self.repeats += len(block.nodes) - len(kept)

    def having(self, tags: Tags) -> np.ndarray:
        """Whether each cell has any of the tags."""
        chosen = np.zeros(self.count, dtype=bool)
        for tag in _each(tags):
            for key in self._keys(tag):
                chosen[np.concatenate(self._groups[key])] = True
        return chosen

    def require(self, tags: Tags, region: str) -> np.ndarray:
        """Likewise, but each of the tags must be there."""
        for tag in _each(tags) or [()]:
            if not self._keys(tag):
                raise MeshError(f"no cell has the tag {tag!r} of {region}; {self.describe()}")
        return self.having(tags)

    def names_of(self, tag: int) -> list[str]:
        return [name for name, number in self._names.items() if number == tag]

    def tags_among(self, chosen: np.ndarray) -> list[int | str]:
        found = [t for t, rows in self._groups.items() if chosen[np.concatenate(rows)].any()]
        return sorted(found, key=lambda tag: (isinstance(tag, str), tag))[:_LISTED]

    def describe(self) -> str:
        if tags := self.tags_among(np.ones(self.count, dtype=bool)):
            names = [name for name, tag in self._names.items() if tag in tags]
            return f"the cell tags are {tags + names}" + " and more" * (len(self._groups) > _LISTED)
        if self._arrays:
            arrays = ", ".join(self._arrays)
            return f"it has several sets of cell data ({arrays}); name that of the tags 'material'"
        return "it has no cell tags"

    def _keys(self, tag: object) -> list[int | str]:
        """The groups that a tag stands for: as it is written, or else in another spelling."""
        known = {key: key for key in self._groups} | self._names
        for fits in (
            lambda key: key == tag,
            lambda key: str(key).casefold() == str(tag).strip().casefold(),
        ):
            if found := [known[key] for key in known if fits(key) and known[key] in self._groups]:
                return found
        return []


def _each(tags: Tags) -> list:
    return [tags] if isinstance(tags, int | np.integer | str) else list(tags)
