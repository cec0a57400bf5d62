"""Open-PSA's event trees. A sequence is the OR, over the paths that lead to it, of the formulas that each collects."""

from collections.abc import Iterator

from ftis.errors import suggestion
from ftis.formats.openpsa_names import content, refuse_unknown
from ftis.formats.xml_text import XmlNode

MAX_STEPS = 300_000  # linked trees multiply their paths; no plant has near this many
_INSTRUCTIONS = ("collect-formula", "collect-expression", "set-house-event", "if")
_DEFINED = {
    "branch": "define-branch",
    "sequence": "define-sequence",
    "rule": "define-rule",
    "event-tree": "define-event-tree",
}
Path = tuple[XmlNode, ...]  # the instructions on the way


class EventTrees:
    def __init__(self, definitions: list[XmlNode]) -> None:
        self.trees = [node for node in definitions if node.tag == "define-event-tree"]
        self._started = {
            node.attributes.get("event-tree") for node in definitions if node.tag == "define-initiating-event"
        }
        self._found = {("", node.tag, node.need("name")): node for node in definitions}
        self.sequences: dict[str, list[XmlNode]] = {}  # by name, and by tree.name
        for tree in self.trees:
            for node in content(tree):
                refuse_unknown(node, ["define-functional-event", "define-sequence", "define-branch", "initial-state"])
                name = node.attributes.get("name", "")
                self._found[tree.need("name"), node.tag, name] = node
                self._found.setdefault(("", node.tag, name), node)
                for key in (name, f"{tree.need('name')}.{name}") if node.tag == "define-sequence" else ():
                    self.sequences.setdefault(key, []).append(node)

    @property
    def names(self) -> list[str]:
        """Each sequence once, by its shortest name that is not another's too."""
        shortest = {id(nodes[0]): name for name, nodes in reversed(self.sequences.items()) if len(nodes) == 1}
        return list(shortest.values())[::-1]

    def _resolve(self, reference: XmlNode, tree: str) -> XmlNode:
        key = _DEFINED[reference.tag], reference.need("name")
        if (found := self._found.get((tree, *key)) or self._found.get(("", *key))) is None:
            known = (name for _, tag, name in self._found if tag == key[0])
            raise reference.error(f"it is not defined{suggestion(key[1], known)}")
        return found

    def _roots(self) -> list[XmlNode]:
        """A tree that another leads into is entered from there, unless an initiating event starts it too."""
        nodes = list(self._found.values())
        for node in nodes:
            nodes += node.children if node.tag != "define-event-tree" else ()
        linked = {node.attributes.get("name") for node in nodes if node.tag == "event-tree"}
        return [tree for tree in self.trees if tree.need("name") not in linked - self._started]

    def paths_to(self, name: str) -> Iterator[Path]:
        sequence, *others = self.sequences[name]
        if others:
            raise sequence.error("several event trees have a sequence of this name; write it as Tree.Sequence")
        waiting: list[tuple[list[XmlNode], str, Path]] = [([tree], "", ()) for tree in reversed(self._roots())]
        for _ in range(MAX_STEPS):
            if not waiting:
                return
            ahead, tree, path = waiting.pop()
            if not ahead:
                continue
            node, *rest = ahead
            if node is sequence:
                yield (*path, *(item for item in content(node) if item.tag in _INSTRUCTIONS))
            elif node.tag == "fork":
                waiting += [([branch, *rest], tree, path) for branch in reversed(content(node))]
            elif node.tag in _INSTRUCTIONS:
                waiting.append((rest, tree, (*path, node)))
            elif node.tag in _DEFINED:
                waiting.append(([self._resolve(node, tree), *rest], tree, path))
            elif node.tag == "define-event-tree":
                states = [item for item in content(node) if item.tag == "initial-state"]
                waiting.append((states + rest, node.need("name"), path))
            else:
                refuse_unknown(node, ["initial-state", "path", "block", *_DEFINED.values()])
                waiting.append((content(node) + rest, tree, path))
        raise sequence.error(f"the event trees loop, or are past the limit of {MAX_STEPS:,} steps")
