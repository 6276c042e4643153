"""Decides whether generated code is still valid.

Analysis records an observation of each thing that it reads from outside a function's source: a path, such as
"the global `GAIN` of the target", and a description of what it found there, such as "real". Generated code is
right for as long as its observations hold. That is asked at three moments, each with its own entry point.

1. A call of the Python API asks `api_call.Conditions.hold_for`, and looks on disk under `api_call.cache_key`.
   - `implied.py` first completes the observations with what analysis relied on without recording it.
   - `judging.py` compares them with the objects of today, which `paths.py` finds.
   - `quick_guard.py` writes the conditions as a Python function, so that a repeated call is cheap.
   - `defaults.py` reads the target's defaults, which may have changed too.
2. A call of a stored module runs without codelist, so `assumptions.entry_checks` writes checks into it.
   - `global_checks.py` writes those of the globals.
3. `build --check` runs no analysis. It asks `build_check.Inputs` whether the stamp in a header still matches.
   - `fingerprint.py` describes all that a target can reach, and `mentions.py` reads the source for it.
   - `coverage.py` tests, when a module is generated, that the fingerprint covers its observations.

Start with `api_call.py`. The third moment must import neither NumPy nor the compiler until it generates.
"""
