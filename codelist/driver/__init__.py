"""Drives the passes, from a request to the text of a module. The table of them is in `passes`."""
