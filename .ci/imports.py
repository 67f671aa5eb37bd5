#!/usr/bin/env python3
"""Fail if files under src/ import each other in a circle, or a room imports one that stands above it.

An import counts against the file that defines the name, whichever `mod.rs` passes it on. Tests are left out.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"

# From the top down. A room may import those on later lines, and the files directly in src/.
ROOMS = [
    ["testing"],
    ["api"],
    ["engine/upkeep"],
    ["engine/write"],
    ["engine/session"],
    ["engine/survey"],
    ["engine/read"],
    ["engine/cache"],
    ["engine/state"],
    ["filter", "graph", "store"],
    ["vector"],
    ["system"],
]

Name = tuple[str, ...]


def code_of(file: Path) -> str:
    text = re.sub(r"//.*|pub\(in .*?\)", "", file.read_text())
    return re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", text)[0]


def leaves(tree: str) -> Iterator[Name]:
    """The paths in the tree of a `use`."""
    stack: list[Name] = [()]
    path: Name = ()
    for token in re.findall(r"\w+|[{},*]", re.sub(r"\s+as\s+\w+", "", tree) + ","):
        if token == "{":
            stack.append(stack[-1] + path)
        elif token not in ",}":
            path += (token,)
            continue
        elif path:
            yield stack[-1] + path
        path = ()
        if token == "}":
            stack.pop()


class Crate:
    def __init__(self, root: Path) -> None:
        self.modules: dict[Name, Path] = {(): root}
        for file in root.parent.rglob("*.rs"):
            name = file.relative_to(root.parent).with_suffix("").parts
            if file != root and name[0] != "bin" and "tests" not in name:
                self.modules[name[:-1] if name[-1] == "mod" else name] = file
        self.code = {module: code_of(file) for module, file in self.modules.items()}

    def uses(self, module: Name, prefix: str) -> Iterator[Name]:
        for tree in re.findall(rf"^{prefix}use ([^;]+);", self.code[module], re.MULTILINE):
            yield from leaves(tree)

    def definer(self, module: Name, path: Name) -> Name | None:
        """The module that defines what `path` names within `module`. None for another crate's name."""
        if path[0] not in ("crate", "super", "self") and (*module, path[0]) not in self.modules:
            return None
        for part in path:
            if part == "crate":
                module = ()
            elif part == "super":
                module = module[:-1]
            elif (*module, part) in self.modules:
                module = (*module, part)
            elif part != "self":
                passed_on = [used for used in self.uses(module, r"(?:pub\S* )?") if used[-1] == part]
                return self.definer(module, passed_on[0]) if passed_on else module
        return module

    def imports(self, module: Name) -> set[Name]:
        inline = re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse [^;]+;", "", self.code[module]))
        paths = [*self.uses(module, ""), *(tuple(path.split("::")) for path in inline)]
        found = (self.definer(module, path) for path in paths)
        return {other for other in found if other is not None and other != module}


def room_of(module: Name) -> tuple[int, str] | None:
    path = "/".join(module) + "/"
    rooms = ((floor, room) for floor, rooms in enumerate(ROOMS) for room in rooms)
    return next(((floor, room) for floor, room in rooms if path.startswith(room + "/")), None)


def faults(crate: Crate) -> Iterator[str]:
    graph = {module: crate.imports(module) for module in crate.modules}
    for module, others in graph.items():
        for other in others:
            own, theirs = room_of(module), room_of(other)
            if own and theirs and own != theirs and theirs[0] <= own[0]:
                yield f"{crate.modules[module]} imports {crate.modules[other]}, which is not below it"
    while True:
        try:
            TopologicalSorter(graph).prepare()
            return
        except CycleError as error:
            circle = error.args[1]
            yield "a circle: " + " <- ".join(str(crate.modules[module].relative_to(SOURCE)) for module in circle)
            graph[circle[1]].discard(circle[0])


def main() -> None:
    found = [fault for root in ("lib.rs", "bin/knndb/main.rs") for fault in faults(Crate(SOURCE / root))]
    sys.exit("\n".join(found) or 0)


if __name__ == "__main__":
    main()
