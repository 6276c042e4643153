"""Fills in the tables that the C runtime reads. Each follows a struct of runtime.h, field by field."""

import ctypes
import functools
import importlib
from typing import Any

import numpy as np

from codelist.templates.helpers.native.native_values import (
    PYTHON_TYPES,
    STORED_DTYPES,
    converted_output,
    stored_input,
    stored_points,
)


class KernelEntry(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("function", ctypes.c_void_p), ("signature", ctypes.c_char_p))


class LibraryExports(ctypes.Structure):
    _fields_ = (
        ("kernels", ctypes.POINTER(KernelEntry)),
        ("python_api", ctypes.POINTER(ctypes.c_void_p)),
        ("blas", ctypes.POINTER(ctypes.c_void_p)),
        ("method", ctypes.c_void_p),
        ("free_workspace", ctypes.PYFUNCTYPE(None, ctypes.c_void_p)),
    )


class KernelPort(ctypes.Structure):
    _fields_ = (
        ("python_type", ctypes.py_object),
        ("numpy_type", ctypes.py_object),
        ("ready_dtype", ctypes.py_object),
        ("stored_dtype", ctypes.py_object),
        ("convert", ctypes.py_object),
        ("rank", ctypes.c_int),
        ("item_bytes", ctypes.c_int),
        ("is_whole", ctypes.c_int),
        ("takes_floats", ctypes.c_int),
        ("is_stacked", ctypes.c_int),
        ("making", ctypes.c_int),
        ("place", ctypes.c_int),
    )


class KernelBinding(ctypes.Structure):
    _fields_ = (
        ("function", ctypes.c_void_p),
        ("inputs", ctypes.POINTER(KernelPort)),
        ("outputs", ctypes.POINTER(KernelPort)),
        ("structure", ctypes.POINTER(ctypes.c_int)),
        ("idle", ctypes.POINTER(ctypes.c_void_p)),
        ("count_threads", ctypes.py_object),
        ("find_careful", ctypes.py_object),
        ("minds_flags", ctypes.py_object),
        ("allows_change", ctypes.py_object),
        ("completed", ctypes.c_int64),
        ("declined", ctypes.c_int64),
        ("input_count", ctypes.c_int),
        ("output_count", ctypes.c_int),
    )


def connect_library(library: ctypes.PyDLL) -> LibraryExports:
    """Gives a library the addresses that it needs in Python, NumPy and SciPy."""
    exports = LibraryExports.in_dll(library, "codelist_exports")
    functions = """
        Py_IncRef Py_DecRef PyBool_FromLong PyErr_CheckSignals PyErr_NoMemory PyEval_RestoreThread
        PyEval_SaveThread PyFloat_AsDouble PyFloat_FromDouble PyLong_AsLongLongAndOverflow PyLong_AsVoidPtr
        PyLong_FromLongLong PyObject_CallFunction PyObject_SetItem PySequence_GetItem PySequence_Size
        PyTuple_GetItem PyTuple_New PyTuple_SetItem
    """.split()
    addresses = [ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value for name in functions]
    capsule = importlib.import_module("numpy._core._multiarray_umath")._ARRAY_API
    numpy_api = ctypes.cast(capsule_address(capsule), ctypes.POINTER(ctypes.c_void_p))
    addresses += [numpy_api[60], numpy_api[94]]  # NumPy's ABI has PyArray_Scalar and _NewFromDescr there.
    addresses += map(id, (None, ..., float, list, tuple, np.ndarray))
    for position, address in enumerate([*addresses, object.__basicsize__]):
        exports.python_api[position] = address
    if exports.blas:
        for position, address in enumerate(blas_addresses()):
            exports.blas[position] = address
    return exports


def capsule_address(capsule: object) -> int:
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))


def blas_addresses() -> list[int]:
    """Returns none without SciPy."""
    try:
        routines = dict(importlib.import_module("scipy.linalg.cython_blas").__pyx_capi__)
        routines |= importlib.import_module("scipy.linalg.cython_lapack").__pyx_capi__
    except ImportError:
        return []
    return [capsule_address(routines[name]) for name in ("dgemm", "dgetrf", "dgetrs", "dtrsm", "dpotrf")]


def stored_port(rank: int, stored: str, is_stacked: bool) -> KernelPort:
    if not 0 <= rank <= 8:
        raise ValueError(f"a kernel cannot take or give an array of {rank} dimensions")
    dtype = np.dtype(STORED_DTYPES[stored])
    port = KernelPort(stored_dtype=dtype, rank=rank, item_bytes=dtype.itemsize, is_stacked=is_stacked)
    port.is_whole = stored == "whole"
    return port


def input_port(form: str, dtype_name: str, rank: int, stored: str, is_stacked: bool) -> KernelPort:
    port = stored_port(rank, stored, is_stacked)
    dtype = port.stored_dtype if form == "derivative" else np.dtype(dtype_name)
    convert = stored_points if is_stacked else stored_input
    port.convert = functools.partial(convert, form, dtype, rank, port.stored_dtype)
    is_as_stored = dtype == port.stored_dtype
    # Python's ints have a bound, which only the conversion checks in an array.
    stands_for_array = is_stacked and not (port.is_whole and form in ("python", "sequence"))
    if is_as_stored and (form in ("array", "changed", "derivative") or stands_for_array):
        port.ready_dtype = dtype
    if is_stacked or stored == "complex":
        return port
    if rank == 0 and form in ("python", "scalar", "real", "derivative"):
        if is_as_stored or (port.is_whole and dtype.kind == "b"):
            port.python_type = PYTHON_TYPES[dtype.kind]
    if rank == 0 and form in ("numpy", "scalar", "real", "derivative") and is_as_stored:
        port.numpy_type = dtype.type
    port.takes_floats = rank == 1 and form in ("sequence", "derivative") and is_as_stored and stored == "real"
    return port


def output_port(
    form: str, dtype_name: str, rank: int, stored: str, place: int | None, is_stacked: bool
) -> KernelPort:
    port, dtype = stored_port(rank, stored, is_stacked), np.dtype(dtype_name)
    port.place = -1 if place is None else place
    form = "array" if is_stacked else form
    makings = {("float64", "real"): 1, ("int64", "whole"): 2, ("bool", "whole"): 3}
    if form == "python" and (dtype.name, stored) in makings:
        port.making = makings[dtype.name, stored]
    elif form == "numpy" and dtype == port.stored_dtype:
        port.making = 4
    elif form != "array" or dtype != port.stored_dtype:
        port.convert = functools.partial(converted_output, form, dtype)
    return port


def structure_codes(structure: Any) -> list[int]:
    if isinstance(structure, tuple):
        return [-2 - len(structure), *(code for part in structure for code in structure_codes(part))]
    return [-1 if structure is None else structure]


def c_array_of(item_type: Any, items: list[Any]) -> Any:
    return (item_type * len(items))(*items)
