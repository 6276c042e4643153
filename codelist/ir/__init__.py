"""The code list: node types, traversal, listing and validation. Imports no other layer."""
