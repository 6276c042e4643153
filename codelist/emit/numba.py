def compile_with_numba(entry, functions):
    raise NotImplementedError
