"""The cells of a file's highest dimension, each once, and the groups that they belong to."""

import numpy as np

from meshes.formats.contents import Contents, merge_by_shape
from meshes.regions import MeshError, Tags
from meshes.simplicial.facets import first_equal_row
from meshes.simplicial.shapes import SHAPES

_MAX_LISTED_TAGS = 20  # The most tags that a message lists.


class TaggedCells:
    """A file's cells of the highest dimension, without repeats, to be selected by their tags.

    The cells are numbered through the blocks in turn.

    Attributes:
        count: The number of distinct cells.
        blocks: The corners of the cells of each shape, in the file's order.
        repeats: How many repeated listings of cells were merged. Gmsh 2 lists a cell once for each
            of its groups.
    """

    def __init__(self, contents: Contents) -> None:
        self.dim = max(SHAPES[block.shape].dim for block in contents.blocks)
        self.blocks: dict[str, np.ndarray] = {}
        self.count = self.repeats = 0
        self._groups: dict[int | str, list[np.ndarray]] = {}
        self._names = {name: tag for (dim, name), tag in contents.names.items() if dim == self.dim}
        self._tag_candidates = contents.tag_candidates
        for block in merge_by_shape(
            [b for b in contents.blocks if SHAPES[b.shape].dim == self.dim]
        ):
            kept, number = np.unique(
                first_equal_row(np.sort(block.nodes, axis=1)), return_inverse=True
            )
            for tag, rows in block.groups.items():
                self._groups.setdefault(tag, []).append(self.count + number[rows])
            self.blocks[block.shape] = block.nodes[kept]
            self.count += len(kept)
            self.repeats += len(block.nodes) - len(kept)

    def having(self, tags: Tags) -> np.ndarray:
        """Whether each cell has any of the tags."""
        chosen = np.zeros(self.count, dtype=bool)
        for tag in _as_list(tags):
            for key in self._matching_groups(tag):
                chosen[np.concatenate(self._groups[key])] = True
        return chosen

    def require(self, tags: Tags, region: str) -> np.ndarray:
        """Whether each cell has any of the tags; raises `MeshError` if a tag is not in the file.

        `region` names in the message what the tags were to select.
        """
        for tag in _as_list(tags) or [()]:
            if not self._matching_groups(tag):
                raise MeshError(f"no cell has the tag {tag!r} of {region}; {self.describe()}")
        return self.having(tags)

    def names_of(self, tag: int) -> list[str]:
        """The names that the file gives to the group with this number."""
        return [name for name, number in self._names.items() if number == tag]

    def tags_among(self, chosen: np.ndarray) -> list[int | str]:
        """The tags that any of the chosen cells has, numbers first; at most 20, for a message."""
        found = [t for t, rows in self._groups.items() if chosen[np.concatenate(rows)].any()]
        return sorted(found, key=lambda tag: (isinstance(tag, str), tag))[:_MAX_LISTED_TAGS]

    def describe(self) -> str:
        """A phrase for error messages that lists the file's cell tags, or says why it has none."""
        if tags := self.tags_among(np.ones(self.count, dtype=bool)):
            names = [name for name, tag in self._names.items() if tag in tags]
            return f"the cell tags are {tags + names}" + " and more" * (
                len(self._groups) > _MAX_LISTED_TAGS
            )
        if self._tag_candidates:
            arrays = ", ".join(self._tag_candidates)
            return f"it has several sets of cell data ({arrays}); name that of the tags 'material'"
        return "it has no cell tags"

    def _matching_groups(self, tag: object) -> list[int | str]:
        """The keys of the groups that a tag names: exactly, or else as text in any letter case."""
        known = {key: key for key in self._groups} | self._names
        for fits in (
            lambda key: key == tag,
            lambda key: str(key).casefold() == str(tag).strip().casefold(),
        ):
            if found := [known[key] for key in known if fits(key) and known[key] in self._groups]:
                return found
        return []


def _as_list(tags: Tags) -> list:
    """One tag or a sequence of tags, as a list."""
    return [tags] if isinstance(tags, int | np.integer | str) else list(tags)
