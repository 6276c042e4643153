"""Defines the loop form: typed scalars, buffers and counted loops, below the code list and above C.

Start with `statements.py`, which says what a program in this form means. `lower/` makes one from a code
list, `passes.py` lists what is then done to it, and `kernel_sets.py` puts the steps together.
"""

SMALL = 4  # An axis up to this long is unrolled, so its length is part of the code.
