"""What the analysis of one program keeps across all its frames."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from types import CodeType, FunctionType
from typing import TYPE_CHECKING

from codelist.analysis.core.heap import Heap, holding
from codelist.analysis.core.observations import MISSING
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.reader import Lowered, Reader
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, HELPERS, Ref, Var
from codelist.ir.position import Position, Problem
from codelist.ir.values import Site, Value
from codelist.rules.helper_index import helper_definitions

if TYPE_CHECKING:
    from codelist.analysis.core.frame import Frame

PROBE_DEPTH = 2  # Passive calls are read this deep, for the kinds of their results.


@dataclass(frozen=True)
class InnerDerivative:
    """One that the code being analysed calls, and that is generated on the way."""

    name: str  # "jvp", "vjp" or "value_and_grad".
    function: ir.Function  # What to differentiate: one call, of its own parameters.
    arguments: tuple[Value, ...]
    wrt: tuple[Var, ...]


@dataclass(frozen=True)
class Kernel:
    """An inner derivative, generated."""

    function: Ref
    scalars: dict[int, int]  # By position, the kinds of the parameters that their uses prove to be scalars.
    changes_arguments: bool
    has_steps: bool


@dataclass
class Analysis:
    """What all the frames of one program share."""

    reader: Reader
    heap: Heap
    interpret: Callable[[Frame, ir.Block], ir.Block]
    differentiate: Callable[[Analysis, InnerDerivative], Kernel]
    abandoned: set[Position]  # Calls that an earlier attempt followed too far into an optional package.
    read_everything: bool = False  # The back end cannot call the user's functions.
    probe_depth: int = PROBE_DEPTH
    frames: list[Frame] = field(default_factory=list)
    frames_by_key: dict[Hashable, Frame] = field(default_factory=dict)
    copies: dict[int, int] = field(default_factory=dict)  # How many frames each function has.
    references: dict[Ref, Value] = field(default_factory=dict)
    globals: dict[Ref, Value] = field(default_factory=dict)  # Each one that the code reads.
    twins: dict[Site, Site] = field(default_factory=dict)  # A site seen through `constant`, and the real one.
    never_suppress: set[Site] = field(default_factory=set)  # Context managers.
    dict_keys_varied: set[Site] = field(default_factory=set)
    origins: dict[Site, set[Site]] = field(default_factory=dict)  # What an unread call made its result from.
    proven: dict[Hashable, dict[Var, int]] = field(default_factory=dict)
    # Results of calls that are never left to the user's module.
    must_read: set[Var] = field(default_factory=set)
    callees: dict[Ref, object] = field(default_factory=dict)  # What each global that is called holds.
    classes: dict[Site, Site] = field(default_factory=dict)  # Of the objects made inside.
    rules_used: set[object] = field(default_factory=set)
    imported_late: set[str] = field(default_factory=set)  # Packages that some function imports for itself.
    excursions: Counter[Position] = field(default_factory=Counter)  # Frames spent under each call into those.
    tainting: set[object] = field(default_factory=set)  # Unread calls that run, and may keep a derivative.
    # What an unread attribute or item may be a part of.
    holders: dict[Site, set[Site]] = field(default_factory=dict)
    generators: set[Site] = field(default_factory=set)  # Iterators that may change things as they go.
    kernels: dict[Hashable, Kernel | Problem] = field(default_factory=dict)
    work: int = 0
    round: int = 0
    has_complex_adjoints: bool = False  # In the cells of a derivative that is being read.
    file_writes: int = 0  # Calls, so far in this round, that give a file a value that has a derivative.
    writing_loops: set[tuple[Frame, ir.Stmt]] = field(default_factory=set)  # Those that hold such a call.
    raises_varied: bool = False  # Some exception carries a value that has a derivative.
    unreached: list[tuple[Frame, Var]] = field(default_factory=list)

    def reference(self, ref: Ref) -> Value:
        if ref in self.references and (
            not ref.name or (is_fixed(ref.module) and not self.heap.varied_globals)
        ):
            return self.references[ref]
        value = self._global(ref) if ref.name else self._module(ref.module)
        if not ref.name or is_fixed(ref.module):
            self.references[ref] = value
        return value

    def _global(self, ref: Ref) -> Value:
        if ref.module == GENERATED:
            code = self.reader.generated[ref]
            return holding(Site(kinds.OBJECT, cls=FunctionType, code=code, namespace=GENERATED))
        module = helper_definitions()[ref.name].module if ref.module == HELPERS else ref.module
        value = self.reference(Ref(module))
        for name in ref.name.split("."):
            (site,) = value.sites
            if site.subjects and isinstance(site.subjects[0], type):
                value = self.heap.follow(site, ("static", name))
                continue
            if module in self.heap.namespace_paths and module not in sys.modules:
                self.heap.store(site, name, self._foreign_global(module, name))
            value = self.heap.load(site, name)
        return value

    def _module(self, name: str) -> Value:
        if name in self.reader.supplied:
            path, subject = self.reader.supplied[name]
            return self.heap.observe([subject], path)
        if name.startswith("<"):
            return holding(self.heap.outside_site(name, kinds.OBJECT, self.heap.namespace_paths[name]))
        __import__(name)
        return self.heap.observe([sys.modules[name]], (("module", name),))

    def _foreign_global(self, module: str, name: str) -> Value:
        """A global of a function whose module cannot be imported."""
        key = Ref(module, name)
        if key not in self.references:
            path = (*self.heap.namespace_paths[module], ("global", name))
            self.references[key] = self.heap.observe(
                [self.reader.namespaces[module].get(name, MISSING)], path
            )
        return self.references[key]

    def read(self, code: CodeType, module: str) -> Lowered:
        """Raises Unreadable. What lowering took from the globals is observed like anything else."""
        lowered = self.reader.lower(code, module)
        for ref in lowered.resolved:
            if ref not in self.globals:
                self.globals[ref] = self.reference(ref)
        return lowered

    def class_of(self, site: Site) -> Site | None:
        """The site of an object's class, through which its methods are observed."""
        if site in self.classes:
            return self.classes[site]
        if site.subjects and not site.opaque:
            return next(iter(self.heap.follow(site, ("type",)).sites))
        return None
