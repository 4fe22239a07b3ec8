"""Finds the members of Abaqus's element sets, each in the scope that defines it."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from meshes.formats.abaqus.cards import Card
from meshes.formats.contents import Block, check_count, damaged_file_error
from meshes.formats.numbers import as_integers
from meshes.regions import MeshError

# A short line can put all elements in a set, so the members of all sets together are limited: to
# this many, and so many more for each element.
_MAX_MEMBERS, _MAX_MEMBERS_PER_ELEMENT = 20_000_000, 50


@dataclass
class Scope:
    """A part, an instance of one, or the assembly. Each has its own numbers and names.

    Attributes:
        nodes: The node numbers and coordinates of each *NODE card.
        elements: The cells and element numbers of each *ELEMENT card that has cells.
        other_elements: The numbers of the elements that have no cells, such as springs.
        element_sets: The set's name and the element numbers of each *ELEMENT card with an ELSET.
        set_cards: The *ELSET cards.
        placement: The *INSTANCE card that moves and rotates the part, if any.
    """

    nodes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    elements: list[tuple[Block, np.ndarray]] = field(default_factory=list)
    other_elements: list[np.ndarray] = field(default_factory=list)
    element_sets: list[tuple[str, np.ndarray]] = field(default_factory=list)
    set_cards: list[Card] = field(default_factory=list)
    placement: Card | None = None

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of nodes and of cells."""
        return sum(len(n) for n, _ in self.nodes), sum(len(n) for _, n in self.elements)

    def add_elements(self, block: Block | None, numbers: np.ndarray, set_name: str) -> None:
        """Add the elements of an *ELEMENT card."""
        if block is None:
            self.other_elements.append(numbers)
        else:
            self.elements.append((block, numbers))
        if set_name:
            self.element_sets.append((set_name, numbers))

    def instance(self, card: Card) -> "Scope":
        """An instance of this part, to which further cards may be added."""
        return Scope(
            *([*self.nodes], [*self.elements], [*self.other_elements]),
            *([*self.element_sets], [*self.set_cards], card),
        )


class ElementSets:
    """The sets of the instances, by their names, and those of the assembly, whose name is "".

    A cell is identified by its place among the cells of all scopes in turn. As in CalculiX, all
    elements are known before any *ELSET is read. A set that lists another gets the members that
    this has so far, or all of them if it is defined further down.
    """

    def __init__(self, scopes: dict[str, Scope]) -> None:
        self._scopes, self._cells = scopes, dict[str, np.ndarray]()
        # For each scope its element numbers in order, and their cells, with −1 for none.
        self._index: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        # For each scope and name, the cells that each card read so far has added.
        self._members = defaultdict[tuple[str, str], list[np.ndarray]](list)
        self._unread = defaultdict[tuple[str, str], list[Card]](list)
        self._unknown: dict[str, str] = {}  # For each set, a member that is not defined.
        count = 0
        for name, scope in scopes.items():
            cells = self._cells[name] = count + np.arange(scope.size[1])
            count = check_count(count + len(cells), "cells")
            numbers = np.concatenate(
                [cells[:0], *(n for _, n in scope.elements), *scope.other_elements]
            )
            order = np.argsort(numbers, kind="stable")
            cells = np.concatenate([cells, np.full(len(numbers) - len(cells), -1)])
            self._index[name] = numbers[order], cells[order]
        self._members_left = _MAX_MEMBERS + _MAX_MEMBERS_PER_ELEMENT * count
        self._read_all()

    def tags(self) -> dict[str, np.ndarray]:
        """The cells of the tags INSTANCE, INSTANCE.SET and SET.

        SET is the assembly's set of that name, or else those of all instances. INSTANCE.SET is the
        instance's own, or else its share of the assembly's.
        """
        sets = {key: self._union(parts) for key, parts in self._members.items()}
        tags, names = defaultdict[str, list[np.ndarray]](list), list(self._scopes)
        ends = np.cumsum([len(cells) for cells in self._cells.values()])
        for (scope, name), cells in sets.items():
            if not scope or ("", name) not in sets:
                tags[name].append(cells)
            owners, starts = np.unique(np.searchsorted(ends, cells, "right"), return_index=True)
            for owner, share in zip(owners, np.split(cells, starts[1:]), strict=False):
                if names[owner] and (scope or (names[owner], name) not in sets):
                    tags[f"{names[owner]}.{name}"].append(share)
        instances = {name: cells for name, cells in self._cells.items() if name}
        return instances | {tag: np.concatenate(parts) for tag, parts in tags.items()}

    def warnings(self) -> list[str]:
        """A warning if any set lists an element or a set that is not defined."""
        cases = [f"{member} in {name}" for name, member in self._unknown.items()]
        listed = ", ".join(cases[:10]) + " and more" * (len(cases) > 10)
        text = f"its element sets list members that it does not define, which are skipped: {listed}"
        return [text] * bool(cases)

    def _read_all(self) -> None:
        """Read the sets of the instances, and then those of the assembly, in the file's order."""
        for name, scope in self._scopes.items():
            for set_name, numbers in scope.element_sets:
                self._members[name, set_name].append(self._numbered(name, numbers, set_name))
            for card in reversed(scope.set_cards):
                self._unread[name, card.name("elset")].append(card)
        for name in sorted(self._scopes, key=lambda name: not name):
            for card in self._scopes[name].set_cards:
                if self._unread[key := (name, card.name("elset"))]:
                    self._read_next(key)

    def _read_next(self, key: tuple[str, str]) -> None:
        """Read the next *ELSET card of a set: ranges (GENERATE), or elements and other sets."""
        card, name = self._unread[key].pop(), key[1]
        if (scope := card.name("instance") or key[0]) not in self._scopes:
            self._unknown.setdefault(name, f"the instance {scope}")
            parts = []
        elif "generate" in card.options:
            parts = [self._generated(scope, card, line) for line in card.lines()]
        else:
            numbers, parts = defaultdict[str, list[str]](list), []
            for word in dict.fromkeys(re.findall(r'(?:"[^"\n]*"|[^,\n])+', card.body.upper())):
                owner, member = self._qualify(scope, word.replace('"', "").strip())
                if member.replace(" ", "").isdecimal():
                    numbers[owner] += member.split()
                elif member:
                    parts += self._named(owner, member, name)
            parts += [self._numbered(o, np.array(n, np.int64), name) for o, n in numbers.items()]
        self._members[key].append(self._union(parts))

    def _qualify(self, scope: str, word: str) -> tuple[str, str]:
        """The scope and the number or name of a member, which may be [ASSEMBLY.]INSTANCE.MEMBER."""
        if "." in word and not self._is_defined((scope, word)):
            for qualified in (word, word.partition(".")[2]):
                instance, _, member = qualified.partition(".")
                if instance in self._scopes and member:
                    return instance, member
        return scope, word

    def _is_defined(self, key: tuple[str, str]) -> bool:
        return bool(self._members.get(key) or self._unread.get(key))

    def _named(self, scope: str, member: str, listed_in: str) -> list[np.ndarray]:
        """The cells of the set `member`. The assembly may name a set that only instances have."""
        keys = [(scope, member)]
        if not scope and not self._is_defined(keys[0]):
            self._count(len(self._scopes))
            keys = [(name, member) for name in self._scopes]
        if not (keys := list(filter(self._is_defined, keys))):
            self._unknown.setdefault(listed_in, member)
        for key in (key for key in keys if key not in self._members):
            while self._unread[key]:
                self._read_next(key)
        return [cells for key in keys for cells in self._members[key]]

    def _numbered(self, scope: str, numbers: np.ndarray, listed_in: str) -> np.ndarray:
        """The cells of the elements with these numbers, of which several may share one."""
        known, cells = self._index[scope]
        first, last = np.searchsorted(known, numbers), np.searchsorted(known, numbers, "right")
        if not (counts := last - first).all():
            self._unknown.setdefault(listed_in, f"element {numbers[counts.argmin()]}")
        return cells[
            np.repeat(last - counts.cumsum(), counts) + np.arange(self._count(counts.sum()))
        ]

    def _generated(self, scope: str, card: Card, line: str) -> np.ndarray:
        """The cells of the elements in the range "first, last, step", which may have gaps."""
        if not 2 <= len(bounds := as_integers(card.numbers(line), card.where).tolist()) <= 3:
            raise damaged_file_error(f"{card.where}, where GENERATE needs first, last and step")
        first, last, step = [*bounds, 1][:3]
        known, cells = self._index[scope]
        span = slice(np.searchsorted(known, first), np.searchsorted(known, last, "right"))
        if step > 1 and (last - first) // step < len(known[span]):
            wanted = np.arange(first, last + 1, step)
            defined = known[np.searchsorted(known, wanted).clip(max=len(known) - 1)] == wanted
            return self._numbered(scope, wanted[defined], "")
        self._count(len(known[span]))
        return cells[span][(known[span] - first) % max(step, 1) == 0]

    def _union(self, parts: list[np.ndarray]) -> np.ndarray:
        """The cells that are in any of the parts, in order."""
        self._count(sum(len(part) + 1 for part in parts))
        cells = np.sort(np.concatenate([np.empty(0, int), *parts]), kind="stable")
        return cells[np.diff(cells, prepend=-1) > 0]

    def _count(self, members: int) -> int:
        """Return `members`, or raise `MeshError` if the sets have had too many by now."""
        self._members_left -= members
        if self._members_left < 0:
            raise MeshError("has too many members in its element sets; delete the sets not needed")
        return members
