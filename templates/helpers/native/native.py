"""Makes the C kernels of a generated module callable from Python."""

import ast
import ctypes
import functools
import os
import threading
import weakref
from typing import Any

from codelist.templates.helpers.core.refusal import Refusal
from codelist.templates.helpers.native.native_building import c_flags, c_source_of, runtime_source_in
from codelist.templates.helpers.native.native_cache import libraries_for
from codelist.templates.helpers.native.native_layout import (
    KernelBinding,
    KernelPort,
    c_array_of,
    connect_library,
    input_port,
    output_port,
    structure_codes,
)
from codelist.templates.helpers.native.native_values import (
    changeable_arguments,
    count_kernel_threads,
    numpy_minds_flags,
)


class Kernels:
    """Each attribute is a kernel of the module's .c file, which is built and loaded when it is first needed.

    A kernel returns None if it declines, and has then had no effect.
    """

    def __init__(self, namespace: dict[str, Any], digest: str) -> None:
        self._origin = {name: namespace.get(name) for name in ("__file__", "__loader__", "__c_source__")}
        self._digest = digest
        self._library: Any = None
        self._stacked: dict[tuple[str, tuple[int, ...]], Any] = {}
        self._locks: dict[int, Any] = {}  # One for each process, since a fork may copy one that is held.

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_locks" not in vars(self):  # Tools probe for such names.
            raise AttributeError(name)
        return vars(self).setdefault(name, self._function(name, None))

    def over(self, name: str, positions: Any, *inputs: Any) -> Any:
        """Runs a kernel at each point along the first axis of some inputs, and stacks its outputs."""
        key = name, tuple(positions)
        if key not in self._stacked:
            self._stacked[key] = self._function(*key)
        return self._stacked[key](*inputs)

    def counts(self) -> dict[str, dict[str, int]]:
        """Says, for each kernel that has been used, how many calls it has completed and declined."""
        counts: dict[str, dict[str, int]] = {}
        for name, binding in list(self._library.bindings) if self._library else []:
            own = counts.setdefault(name, {"completed": 0, "declined": 0})
            own["completed"] += binding.completed
            own["declined"] += binding.declined
        return counts

    def _function(self, name: str, positions: tuple[int, ...] | None) -> Any:
        with self._locks.setdefault(os.getpid(), threading.RLock()):
            if self._library is None:
                self._library = KernelLibrary(c_source_of(self._origin, self._digest))
            return self._library.function(name, positions)


class KernelLibrary:
    """Holds a loaded library, and the memory that its kernels keep between calls."""

    def __init__(self, source: str) -> None:
        if ctypes.sizeof(ctypes.c_void_p) != 8:
            raise Refusal("the C back end needs a 64-bit Python; use the Python back end")
        self.source = source
        builds = (source, c_flags("KERNELS_ONLY")), (runtime_source_in(source), c_flags())
        kernels, self.runtime = map(connect_library, libraries_for(*builds))
        self.entries = kernel_entries(kernels)
        self.careful_entries: dict[str, Any] | None = None
        self.bindings: list[tuple[str, Any]] = []
        self.idle = (ctypes.c_void_p * 8)()
        finalizer: Any = weakref.finalize(self, free_workspaces, self.runtime, self.idle)
        finalizer.atexit = False  # Other handlers and daemon threads may still call kernels then.

    def function(self, name: str, positions: tuple[int, ...] | None) -> Any:
        """Returns a built-in function for a kernel. With `positions`, it takes many points at once."""
        if name not in self.entries:
            raise AttributeError(f"there is no kernel named {name}")
        inputs, outputs, structure = ast.literal_eval(self.entries[name].signature.decode())
        is_stacked = positions is not None
        if not set(positions or ()) <= set(range(len(inputs))):
            raise ValueError(f"{name} has {len(inputs)} inputs, so it cannot run over those at {positions}")
        input_ports = [
            input_port(form, dtype, rank, stored, position in (positions or ()))
            for position, (form, dtype, rank, stored) in enumerate(inputs)
        ]
        output_ports = [
            output_port(form, dtype, rank, stored, place, is_stacked)
            for form, dtype, rank, stored, place in outputs
        ]
        binding = KernelBinding(
            function=self.entries[name].function,
            inputs=c_array_of(KernelPort, input_ports),
            outputs=c_array_of(KernelPort, output_ports),
            structure=c_array_of(ctypes.c_int, structure_codes(structure)),
            idle=self.idle,
            count_threads=count_kernel_threads,
            find_careful=functools.partial(find_careful_kernel, weakref.ref(self), name),
            input_count=len(inputs),
            output_count=len(outputs),
        )
        # A kernel that only applies derivatives runs after one that has passed this test for the value.
        if not name.endswith(("_tangent", "_adjoint")):
            binding.minds_flags = numpy_minds_flags
        changed = [position for position, each in enumerate(inputs) if each[0] == "changed"]
        if is_stacked and (changed or not positions):
            binding.allows_change = lambda arguments: None
        elif changed:
            binding.allows_change = functools.partial(changeable_arguments, changed)
        self.bindings.append((name, binding))
        prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
        new_function = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
        return new_function(self.runtime.method, (ctypes.addressof(binding), self), None)

    def use_careful_build(self, name: str) -> int:
        """Sends a kernel's calls to the build in which zero seeds absorb infinities. Returns its address."""
        if self.careful_entries is None:
            try:
                [library] = libraries_for((self.source, c_flags("KERNELS_ONLY", "CAREFUL")))
                self.careful_entries = kernel_entries(connect_library(library))
            except Refusal:  # The first build came from the cache, and there is no compiler: Python will do.
                self.careful_entries = {}
        if name not in self.careful_entries:
            return 0
        self.entries[name] = self.careful_entries[name]
        for bound_name, binding in self.bindings:
            if bound_name == name:
                binding.function = self.entries[name].function
        return int(self.entries[name].function)


def find_careful_kernel(library: Any, name: str, _: int) -> int:
    """The library comes as a weak reference, so that no cycle delays the freeing of its memory."""
    return int(library().use_careful_build(name))


def kernel_entries(exports: Any) -> dict[str, Any]:
    entries = {}
    for entry in exports.kernels:
        if not entry.name:
            break
        entries[entry.name.decode()] = entry
    return entries


def free_workspaces(runtime: Any, idle: Any) -> None:
    for address in idle:
        runtime.free_workspace(address)
