"""The XML of an XDMF file, in any letter case, with its references and XIncludes."""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from meshes.formats.contents import damaged_file_error
from meshes.formats.numbers import decode_text
from meshes.regions import MeshError

# One step of an XPath: its slashes, a name, and predicates in brackets.
_STEP = re.compile(r"""\s*(//?)\s*([\w*]+)\s*((?:\[(?:"[^"]*"|'[^']*'|[^]"'])*\]\s*)*)""")
_PREDICATE = re.compile(r"""\[((?:"[^"]*"|'[^']*'|[^]"'])*)\]""")
_ATTRIBUTE_TEST = r"""@(\w+)\s*=\s*("[^"]*"|'[^']*')"""


def option(element: Element, *names: str) -> str:
    """The lower-case value of the first of these XML attributes that is there; else empty."""
    return next((element.attrib[n] for n in names if n in element.attrib), "").strip().lower()


class Document:
    """An XDMF file and the XML files that it includes, with all names of tags in lower case.

    References and XIncludes are followed when `children` meets them, and never copied.
    """

    def __init__(self, path: Path) -> None:
        self._tops: dict[Path, Element] = {}  # For each file, a parent of its root element.
        self._paths: dict[Element, Path] = {}
        self._selected: dict[tuple[Path, str], list[Element]] = {}
        self._children: dict[Element, list[Element]] = {}
        self.root = self._parse(path)[0]

    def children(self, element: Element, tag: str) -> list[Element]:
        """The children of an element that have this tag, or what they include or refer to."""
        if element not in self._children:
            found = (target for child in element for target in self._resolve(child, ()))
            self._children[element] = list(found)
        return [child for child in self._children[element] if child.tag == tag]

    def child(self, element: Element, tag: str) -> Element | None:
        """The first of an element's `children` with this tag, if there is one."""
        return next(iter(self.children(element, tag)), None)

    def text(self, item: Element) -> str:
        """The text of an element, with that of the files that it includes as text."""
        parts = [item.text or ""]
        for child in item:
            if child.tag == "include" and option(child, "parse") == "text":
                parts.append(decode_text(self.locate(child, child.get("href", "")).read_bytes()))
            parts.append(child.tail or "")
        return " ".join(parts).strip()

    def locate(self, element: Element, name: str) -> Path:
        """The path of a file that an element names, or `MeshError` if there is no such file."""
        folder = self._paths[element].parent
        # Some programs write a path that held only in their own folder.
        for path in (folder / name, folder / PureWindowsPath(name).name):
            if path.is_file():
                return path
        raise MeshError(f"keeps its data in {folder / name}, which is missing; copy that too")

    def elements(self) -> Iterator[Element]:
        """Yield the elements of the file, and then those of each XML file as it is parsed."""
        done = 0
        while done < len(self._tops):
            yield from list(self._tops.values())[done].iter()
            done += 1

    def included_file(self, include: Element) -> Path:
        """The file that an XInclude points into, which is parsed unless it is included as text."""
        name = include.get("href")
        path = self.locate(include, name) if name else self._paths[include]
        if name and option(include, "parse") != "text":
            path = self._paths[self._parse(path)]
        return path

    def _parse(self, path: Path) -> Element:
        """Parse a file once, and return a parent of its root element."""
        if (key := path.resolve()) not in self._tops:
            text = re.sub(r"(?i)^\s*(<\?xml.*?\?>)?", "", decode_text(path.read_bytes()), count=1)
            top = Element("")
            try:
                top.append(ElementTree.fromstring(text))
            except ElementTree.ParseError as error:
                raise damaged_file_error(f"in the XML of {path.name} ({error})") from None
            for element in top.iter():
                element.tag = element.tag.rpartition("}")[2].lower()
                element.attrib = {name.lower(): value for name, value in element.attrib.items()}
                self._paths[element] = path
            self._tops[key] = top
        return self._tops[key]

    def _resolve(self, element: Element, passed: tuple[Element, ...]) -> list[Element]:
        """The elements that an XInclude or a reference stands for; else the element itself."""
        if element.tag == "include" and option(element, "parse") != "text":
            key = self.included_file(element), element.get("xpointer", "/*")
        elif target := element.get("reference"):
            key = self._paths[element], self.text(element) if target.upper() == "XML" else target
        else:
            return [element]
        if element in passed:
            raise MeshError(f"includes or refers to {key[1]} within itself")
        if key not in self._selected:
            found = self._select(self._parse(key[0]), key[1], (*passed, element))
            if not found:
                raise MeshError(f"refers to {key[1]}, which {key[0].name} does not hold")
            self._selected[key] = found
        return self._selected[key][: None if element.tag == "include" else 1]

    def _select(self, top: Element, pointer: str, passed: tuple[Element, ...]) -> list[Element]:
        """The elements that an XPath, or an XPointer xpointer(…) or element(…), selects."""
        path = re.sub(r"(?is)^xpointer\((.*)\)$", r"\1", pointer.strip())
        if numbers := re.fullmatch(r"(?i)element\(([/\d]+)\)", path):
            path = re.sub(r"\d+", r"*[\g<0>]", numbers[1])
        path = path if path.startswith("/") else f"/*/{path.removeprefix('./')}"
        if _STEP.sub("", path):
            raise _unsupported_pointer(pointer)
        found = [top]
        for slashes, name, predicates in _STEP.findall(path):
            parents = found if slashes == "/" else [e for start in found for e in start.iter()]
            found = []
            for parent in dict.fromkeys(parents):
                matches = [child for child in parent if name.lower() in ("*", child.tag)]
                if not matches and slashes == "/":  # The step may lead through an XInclude.
                    included = (e for e in parent if e.tag == "include" and e not in passed)
                    targets = (target for e in included for target in self._resolve(e, passed))
                    matches = [target for target in targets if target.tag == name.lower()]
                for predicate in _PREDICATE.findall(predicates):
                    matches = _filter(matches, predicate.strip(), pointer)
                found += matches
        return list(dict.fromkeys(e for match in found for e in self._resolve(match, passed)))


def _filter(elements: list[Element], predicate: str, pointer: str) -> list[Element]:
    """The elements that pass an XPath predicate: a position, values of attributes, or tags."""
    if predicate.isdecimal():
        return elements[int(predicate) - 1 : int(predicate)]
    if predicate.lower() == "last()":
        return elements[-1:]
    if re.fullmatch(rf"(?i){_ATTRIBUTE_TEST}(\s+and\s+{_ATTRIBUTE_TEST})*", predicate):
        tests = re.findall(_ATTRIBUTE_TEST, predicate)
        return [e for e in elements if all(e.get(k.lower()) == v[1:-1] for k, v in tests)]
    if re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", predicate.lower()):
        return [e for e in elements if e.tag in re.findall(r"::(\w+)", predicate.lower())]
    raise _unsupported_pointer(pointer)


def _unsupported_pointer(pointer: str) -> MeshError:
    return MeshError(
        f"points to {pointer}, a form of XPath that is not read; write it with names, positions "
        "and values of attributes, or expand its includes with xmllint --xinclude"
    )
