"""Defines the C back end: the Python one, with kernels in C for whatever the loop form can express.

Start with `whole.py` and `regions.py`, which choose what is compiled and make a module call it. `c_file.py`
prints the kernels. A kernel may decline, and then the module's Python lines run. So this back end takes
whatever the Python one takes.
"""

from codelist.backends.python import PythonBackend


class CBackend(PythonBackend):
    """Adds kernels to the Python back end's modules. Its passes do all the work."""

    name = "c"
    title = "C"
    extra_probe_depth = 4

    def traits_of(self, argument: object) -> object:
        from codelist.backends.c.traits import traits_of

        return traits_of(argument)
