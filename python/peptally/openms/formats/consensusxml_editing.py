"""Rewriting the multiplets of a consensusXML file. Whatever is not changed passes through."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from lxml import etree

from peptally.errors import file_error
from peptally.io.files import open_input

Node = etree._Element

_ELEMENTS = "{*}groupedElementList/{*}element"
_FEATURE_ID = re.compile(r"e_0*[1-9]\d*")


@dataclass(frozen=True)
class Completion:
    """What changes in one multiplet."""

    feature: int  # its position in the file
    maps: Sequence[int]  # the new map of each element, in the file's order
    identified: int  # the new map of the element that its first hit names
    mz: float  # of the centroid
    charge: int
    dummies: Sequence[tuple[int, float, bool]]  # map, m/z, and whether another signal hides it


class ConsensusDocument:
    def __init__(self, path: Path) -> None:
        parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True)
        with open_input(path) as stream:
            content = stream.read()
        try:
            self._root = etree.fromstring(content, parser)
        except etree.XMLSyntaxError as error:
            raise file_error(
                path, f"{error.msg}. The file is cut off or damaged: copy or export it again."
            ) from None
        self._ids = count(int.from_bytes(hashlib.sha256(content).digest()[:8]) // 4 + 1)
        self._features = list(self._root.iter("{*}consensusElement"))
        self._list = self._root.find("{*}consensusElementList")
        if any(feature.getparent() is not self._list for feature in self._features):
            raise file_error(
                path, "its multiplets are not all in one consensusElementList. Export it again."
            )
        self._mend_ids()
        for hit in self._root.iter("{*}PeptideHit"):
            # OpenMS has marked a modified N-terminus with a dot since release 2.1.
            if (sequence := hit.get("sequence", "")).startswith("("):
                hit.set("sequence", f".{sequence}")

    def _mend_ids(self) -> None:
        """Multiplets keep their IDs, which identifications refer to, if these are usable."""
        seen: set[str] = set()
        for feature in self._features:
            written = feature.get("id", "")
            if written in seen or not _FEATURE_ID.fullmatch(written):
                feature.set("id", f"e_{next(self._ids)}")
            seen.add(written)

    def complete(
        self, change: Completion, *, update_queries: bool, keep_feature_id: bool, unique_ids: bool
    ) -> None:
        feature = self._features[change.feature]
        elements, centroid = feature.findall(_ELEMENTS), feature.findall("{*}centroid")[0]
        pairs = list(zip(elements, change.maps, strict=True))
        renumbered = {float(element.get("map", "")): new for element, new in pairs}
        centroid.set("mz", repr(change.mz))
        by_map = {new: element for element, new in pairs}
        for new, mz, hidden in change.dummies:
            by_map[new] = feature.makeelement(
                elements[0].tag,
                map="",
                id=str(next(self._ids) if unique_ids else 0),
                rt=centroid.get("rt", ""),
                mz=repr(mz),
                it="nan" if hidden else "0.0",
                charge=str(change.charge),
            )
        holder = feature.findall("{*}groupedElementList")[0]
        for new, element in sorted(by_map.items()):
            element.set("map", str(new))
            _append(holder, element)
        queries = feature.findall("{*}PeptideIdentification")
        hits = [hit for query in queries for hit in query.iterfind("{*}PeptideHit")]
        for owner in hits + queries if update_queries else hits:
            for value in _values(owner, "map_index"):
                old = value.get("value", "").strip()
                if old.isdecimal() and int(old) in renumbered:
                    value.set("value", str(renumbered[int(old)]))
        for owner in (hits[0], queries[0]) if update_queries else (hits[0],):
            _set_map_index(owner, change.identified)
        if not keep_feature_id:
            for value in list(_values(feature, "feature_id")):
                _remove(value)

    def write(self, path: Path, features: Iterable[int], *, recount: bool) -> None:
        """With only these multiplets, under a new ID. With `recount` each map gets the number of
        its elements as its size, and maps that the list lacks are added."""
        assert self._list is not None
        for feature in list(self._list.iterfind("{*}consensusElement")):
            _remove(feature)
        for position in features:
            _append(self._list, self._features[position])
        self._root.set("id", f"cm_{next(self._ids)}")
        maps = self._root.findall("{*}mapList")[0]
        if recount:
            listed = self._list.iterfind(f"{{*}}consensusElement/{_ELEMENTS}")
            recounted = _recounted(maps, Counter(_whole(each, "map") for each in listed))
            self._root.replace(maps, recounted)
        tree = self._root.getroottree()
        # In the declared encoding, true or not, text keeps its bytes.
        with path.open("wb") as out:
            tree.write(out, xml_declaration=True, encoding=tree.docinfo.encoding or "UTF-8")
        if recount:
            self._root.replace(recounted, maps)


def _whole(node: Node, attribute: str) -> int:
    return int(float(node.get(attribute, "")))


def _recounted(maps: Node, sizes: Counter[int]) -> Node:
    maps = copy(maps)  # lxml copies the children too
    listed = {_whole(each, "id"): each for each in maps.iterfind("{*}map")}
    first = next(iter(listed.values()))
    for number in sorted(sizes.keys() - listed.keys()):
        described = {"id": str(number), "name": first.get("name", ""), "label": f"label {number}"}
        listed[number] = maps.makeelement(first.tag, described)
        _append(maps, listed[number])
    maps.set("count", str(len(listed)))
    for number, each in listed.items():
        each.set("size", str(sizes[number]))
    return maps


def _values(owner: Node, name: str) -> Iterator[Node]:
    return (each for each in owner.iterfind("{*}UserParam") if each.get("name") == name)


def _set_map_index(owner: Node, index: int) -> None:
    value = next(_values(owner, "map_index"), None)
    if value is None:
        tag = etree.QName(etree.QName(owner).namespace, "UserParam").text
        value = owner.makeelement(tag, {"type": "int", "name": "map_index"})
        _append(owner, value)
    value.set("value", str(index))


def _append(parent: Node, child: Node) -> None:
    """Make `child` the last, indented like its siblings."""
    if child.getparent() is not None:
        _remove(child)
    last = next(parent.iterchildren(reversed=True), None)
    if last is None:
        child.tail, parent.text = parent.text, (parent.text or "") + "\t"
    elif not ((last.tail or "") + (parent.text or "")).strip():
        child.tail, last.tail = last.tail, parent.text
    parent.append(child)


def _remove(child: Node) -> None:
    """Take `child` out, and leave what follows it indented as it was."""
    parent, previous = child.getparent(), child.getprevious()
    assert parent is not None
    if previous is None:
        parent.text = (parent.text or "").rstrip() + (child.tail or "")
    else:
        previous.tail = (previous.tail or "").rstrip() + (child.tail or "")
    child.tail = None
    parent.remove(child)
