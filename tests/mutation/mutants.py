"""Small deliberate faults, made by mutmut's operators, that can be put into a running process.

mutmut's own runner skips properties, in which much is decided here, and cannot take a sample.
One kind of mutant is left out: the wording of a message, which is any text with a space in it, and log calls.
"""

import hashlib
import textwrap
from collections import Counter
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import libcst as cst
from libcst.metadata import MetadataWrapper, PositionProvider
from mutmut.mutation.mutators import mutation_operators

from tests.mutation.kernels import compile_again, holding


@dataclass
class Mutant:
    path: str
    owner: str | None
    """The class, if the function is a method."""
    function: cst.FunctionDef
    node: cst.CSTNode
    replacement: cst.CSTNode
    line: int
    statement: range
    """A test can catch the mutant only if it runs one of these lines."""
    name: str = ""
    """It stays the same when other functions change."""

    def rank(self, seed):
        return hashlib.sha256(f"{seed} {self.name}".encode()).digest()

    def _mutated(self):
        return self.function.deep_replace(self.node, self.replacement)

    def change(self):
        """The part that differs, with a little on each side."""
        old, new = (" ".join(_code(each).split()) for each in (self.function, self._mutated()))
        head, tail = _shared(old, new), _shared(old[::-1], new[::-1])
        start, tail = max(0, head - 30), max(0, min(tail, len(old) - head, len(new) - head) - 15)
        return f"{old[start : len(old) - tail][:110]}  →  {new[start : len(new) - tail][:110]}"

    @property
    def _module(self):
        return import_module(self.path.removesuffix(".py").replace("/", "."))

    @property
    def _target(self):
        return vars(getattr(self._module, self.owner) if self.owner else self._module)[
            self.function.name.value
        ]

    @property
    def kernels(self):
        """The compiled kernels that hold the function's code. There are none if it is plain Python."""
        return holding(self._target)

    def install(self):
        """For good. The function keeps its identity, so every module that has imported it runs the mutant."""
        module, name, target = self._module, self.function.name.value, self._target
        for wrapped in ("fget", "func", "__func__", "py_func", "__wrapped__"):
            target = getattr(target, wrapped, target)
        made = {}
        exec(textwrap.dedent(_code(self._mutated().with_changes(decorators=[]))), vars(module), made)
        for part in ("__code__", "__defaults__", "__kwdefaults__"):
            setattr(target, part, getattr(made[name], part))
        compile_again(self.kernels)


def mutants_of(path):
    wrapper = MetadataWrapper(cst.parse_module(Path(path).read_text()))
    places, found, seen = wrapper.resolve(PositionProvider), [], Counter()
    for owner, function in _functions(wrapper.module):
        for node, statement in _nodes(function, function):
            lines = range(places[statement].start.line, places[statement].end.line + 1)
            for kind, operator in mutation_operators:
                for replacement in operator(node) if isinstance(node, kind) else ():
                    line = places[node].start.line if node in places else lines.start
                    name = f"{path} {owner} {function.name.value} {_code(node)} {_code(replacement)}"
                    seen[name] += 1
                    found.append(
                        Mutant(path, owner, function, node, replacement, line, lines, f"{name} {seen[name]}")
                    )
    return found


def _functions(module):
    for top in module.body:
        owner, body = (top.name.value, top.body.body) if isinstance(top, cst.ClassDef) else (None, [top])
        yield from ((owner, each) for each in body if isinstance(each, cst.FunctionDef))


def _nodes(node, statement):
    if isinstance(node, cst.Annotation | cst.Decorator) or _is_wording(node):
        return
    statement = node if isinstance(node, cst.BaseStatement) else statement
    yield node, statement
    for child in node.children:
        yield from _nodes(child, statement)


def _is_wording(node):
    if isinstance(node, cst.Call):
        return _code(node.func).startswith("log.")
    return isinstance(node, cst.SimpleString) and " " in node.value


def _code(node):
    return cst.Module([]).code_for_node(node)


def _shared(one, other):
    return next((at for at, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1]), len(one))
