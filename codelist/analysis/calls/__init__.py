"""Works out what a call calls, and analyses the callee.

Start with `callees.py`, which hands each call to one of the other files.
"""
