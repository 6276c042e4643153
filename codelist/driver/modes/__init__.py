"""Says which functions each mode's module has. Its `build(builder, wanted)` publishes those of `FUNCTIONS`.

Start with `tangent.py`, the simplest.
"""
