"""Module skeletons, and the helpers that generated modules embed."""
