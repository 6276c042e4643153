"""Finds what the modules and globals that a program names may hold."""

import sys
from types import CodeType, FunctionType

from codelist.analysis.core.heap import Heap, holding
from codelist.analysis.core.observations import MISSING
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.reader import Lowered
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, HELPERS, Ref
from codelist.ir.values import Site, Value
from codelist.rules.helper_index import helper_definitions


class Globals:
    """Looks globals up through the heap, so that each is observed, and remembers which the code uses."""

    def __init__(self, heap: Heap) -> None:
        self.heap = heap
        self.read: dict[Ref, Value] = {}  # Each one that the code reads.
        self.called: dict[Ref, object] = {}  # What each one that is called holds.
        self._known: dict[Ref, Value] = {}

    def supply(self, ref: Ref, value: Value) -> None:
        """Gives a value to a name that no module defines."""
        self._known[ref] = value

    def value_of(self, ref: Ref) -> Value:
        """Returns what a module or a global may hold. A user's global is looked up anew, as it may change."""
        if ref in self._known and (not ref.name or (is_fixed(ref.module) and not self.heap.varied_globals)):
            return self._known[ref]
        value = self._global(ref) if ref.name else self._module(ref.module)
        if not ref.name or is_fixed(ref.module):
            self._known[ref] = value
        return value

    def _global(self, ref: Ref) -> Value:
        if ref.module == GENERATED:
            return self._generated_function(ref)
        module = helper_definitions()[ref.name].module if ref.module == HELPERS else ref.module
        value = self.value_of(Ref(module))
        for name in ref.name.split("."):
            (site,) = value.sites
            if site.subjects and isinstance(site.subjects[0], type):
                value = self.heap.follow(site, ("static", name))
                continue
            if module in self.heap.namespace_paths and module not in sys.modules:
                self.heap.store(site, name, self._foreign_global(module, name))
            value = self.heap.load(site, name)
        return value

    def _generated_function(self, ref: Ref) -> Value:
        if ref not in self._known:
            code = self.heap.reader.generated[ref]
            self._known[ref] = holding(Site(kinds.OBJECT, cls=FunctionType, code=code, namespace=GENERATED))
        return self._known[ref]

    def _module(self, name: str) -> Value:
        if name in self.heap.reader.supplied:
            path, subject = self.heap.reader.supplied[name]
            return self.heap.observe([subject], path)
        if name.startswith("<"):
            return holding(self.heap.outside_site(name, kinds.OBJECT, self.heap.namespace_paths[name]))
        __import__(name)
        return self.heap.observe([sys.modules[name]], (("module", name),))

    def _foreign_global(self, module: str, name: str) -> Value:
        """Returns a global of a function whose module cannot be imported."""
        key = Ref(module, name)
        if key not in self._known:
            path = (*self.heap.namespace_paths[module], ("global", name))
            self._known[key] = self.heap.observe(
                [self.heap.reader.namespaces[module].get(name, MISSING)], path
            )
        return self._known[key]

    def lower(self, code: CodeType, module: str) -> Lowered:
        """Returns a function's code list, and observes the globals that lowering read. Raises Unreadable."""
        lowered = self.heap.reader.lower(code, module)
        for ref in lowered.resolved:
            if ref not in self.read:
                self.read[ref] = self.value_of(ref)
        return lowered
