"""Turns code lists into the text of a module."""
