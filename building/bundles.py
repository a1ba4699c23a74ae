"""Joins several of the package's Cython sources into the source of one extension module.

Each source keeps its own names. Where two use one name for different things, the later gets another in the bundle, and
the bundle's NAMES tells which. A name that a .pxd file declares is never changed, so those must differ in a bundle.
"""

import ast
import builtins
import graphlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

Origin = tuple[str, str]  # a module, and a name in it; the name is empty for the module itself

_C = "cython.cimports."
_CIMPORT = re.compile(r"^from (\S+) cimport (\([^)]*\)|.*)\n", re.MULTILINE)
_SCOPES = ast.FunctionDef, ast.Lambda


class Source:
    """A module's .py file and its .pxd file, of which one may be missing."""

    def __init__(self, module: str) -> None:
        self.module = module
        code, declarations = (Path(*module.split(".")).with_suffix(suffix) for suffix in (".py", ".pxd"))
        self.tree = ast.parse(code.read_text(encoding="utf-8") if code.exists() else "")
        text = declarations.read_text(encoding="utf-8") if declarations.exists() else ""
        self.declarations = _CIMPORT.sub("", text)
        self.cimports = [
            (_C + found[1], name) for found in _CIMPORT.finditer(text) for name in re.findall(r"\w+", found[2])
        ]
        self.declared = set(_declared_in(self.declarations))
        self.imports = dict(_imports(self.tree))
        self.body = [node for node in self.tree.body[1:] if not isinstance(node, ast.Import | ast.ImportFrom)]
        self.defined = [name for node in self.body for name in _defined_by(node)]


def _declared_in(text: str) -> Iterator[str]:
    for block in re.split(r"\n(?=\S)", re.sub("#.*", "", text)):
        if block.startswith("cdef enum:"):
            yield from re.findall(r"(?:^ +|, )(\w+)", block, re.MULTILINE)
        elif found := re.match(r"c(?:type)?def (?:(?:struct|class|fused) (\w+)|[^(\n]*?(\w+)\()", block):
            yield found[1] or found[2]


def _imports(tree: ast.Module) -> Iterator[tuple[str, Origin]]:
    for node in tree.body:
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name, (alias.name, "")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((alias.asname or alias.name, (str(node.module), alias.name)) for alias in node.names)


def _defined_by(node: ast.AST) -> Iterator[str]:
    """The names that a statement binds in its own scope."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif not isinstance(node, ast.Lambda | ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from _defined_by(child)


def _rename(node: ast.AST, names: Mapping[str, str]) -> None:
    """Changes global names, except where a function has a local one of the same spelling."""
    inner = names
    if isinstance(node, _SCOPES):
        body = node.body if isinstance(node.body, list) else [node.body]
        local = {name for statement in body for name in _defined_by(statement)}
        local |= {argument.arg for argument in ast.walk(node.args) if isinstance(argument, ast.arg)}
        local -= {name for found in ast.walk(node) if isinstance(found, ast.Global) for name in found.names}
        inner = {name: other for name, other in names.items() if name not in local}
    elif isinstance(node, ast.Name):
        node.id = names.get(node.id, node.id)
    elif isinstance(node, ast.Global):
        node.names = [names.get(name, name) for name in node.names]
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST):
                _rename(child, inner if field == "body" else names)


def _is_python_class(node: ast.ClassDef, source: Source) -> bool:
    return node.name not in source.declared and not any("cclass" in ast.unparse(one) for one in node.decorator_list)


class Bundle:
    def __init__(self, name: str, bundles: Mapping[str, Sequence[str]]) -> None:
        self._name, self._sources = name, {module: Source(module) for module in bundles[name]}
        self._homes = {module: f"ecgzip.kernels.{other}" for other, modules in bundles.items() for module in modules}
        self._names: dict[Origin, str] = {}
        sources = self._sources.values()
        graph = {
            source.module: {module.removeprefix(_C) for module, _ in (*source.imports.values(), *source.cimports)}
            for source in sources
        }
        order = graphlib.TopologicalSorter(
            {module: sorted(used & graph.keys() - {module}) for module, used in graph.items()}
        )
        self._order = [self._sources[module] for module in order.static_order()]
        for source in sources:
            for origin in (*((source.module, name) for name in sorted(source.declared)), *source.cimports):
                if self._name_of(self._origin(origin), origin[1]) != origin[1]:
                    raise SystemExit(f"{source.module}: another .pxd file of the bundle '{name}' has {origin[1]} too")
        for source in sources:
            used = {node.id for node in ast.walk(source.tree) if isinstance(node, ast.Name)}
            for builtin in sorted(used & vars(builtins).keys() - {*source.defined, *source.imports, *source.declared}):
                self._name_of(("builtins", builtin), builtin)

    def _origin(self, origin: Origin) -> Origin:
        """Follows a name through the bundle's sources, and spells a cimport from another bundle by that."""
        module, name = origin
        if source := self._sources.get(module.removeprefix(_C)):
            if name in source.declared or name in source.defined:
                return source.module, name
            passed_on = {other: (home, other) for home, other in source.cimports}
            return self._origin((passed_on if module.startswith(_C) else source.imports)[name])
        if f"{module}.{name}" in self._sources:
            raise SystemExit(f"import the names of {module}.{name}, not the module, inside the bundle '{self._name}'")
        return (
            (_C + self._homes.get(module.removeprefix(_C), module.removeprefix(_C)), name) if _C in module else origin
        )

    def _name_of(self, origin: Origin, wanted: str) -> str:
        if origin not in self._names:
            taken = set(self._names.values())
            self._names[origin] = next(name for n in range(99) if (name := wanted + f"_{n + 1}" * bool(n)) not in taken)
        return self._names[origin]

    def code(self) -> str:
        bodies, exported = [], {}
        for source in self._order:
            origins = {name: self._origin(origin) for name, origin in source.imports.items()}
            origins |= {name: (source.module, name) for name in source.defined}
            names = {name: self._name_of(origin, name) for name, origin in origins.items()}
            for node in source.body:
                _rename(node, names)
                if isinstance(node, ast.FunctionDef | ast.ClassDef):
                    node.name = names[node.name]
                bodies.append(f"# {source.module}, line {node.lineno}\n{ast.unparse(node)}\n")
                if isinstance(node, ast.ClassDef) and _is_python_class(node, source):
                    # So that help() and pickles name its source.
                    bodies.append(f"{node.name}.__module__ = {source.module!r}\n")
            exported[source.module] = {name: names[name] for name in source.defined}
        declared = set(self._cimports())
        imports = [
            f"from {module} import {name} as {alias}" if name else f"import {module} as {alias}"
            for (module, name), alias in self._names.items()
            if module not in (*self._sources, "builtins") and (module, name) not in declared
        ]
        imports.sort(key=lambda line: ("__future__" not in line, line != "import cython as cy"))
        return "\n".join([*imports, *bodies, f"NAMES = {json.dumps(exported)!r}\n"])

    def _cimports(self) -> list[Origin]:
        origins = (self._origin(origin) for source in self._order for origin in source.cimports)
        return list(dict.fromkeys(origin for origin in origins if origin[0] not in self._sources))

    def declarations(self) -> str:
        lines = [f"from {module.removeprefix(_C)} cimport {name}" for module, name in self._cimports()]
        return "\n".join([*lines, *(f"# {source.module}\n{source.declarations}" for source in self._order)])
