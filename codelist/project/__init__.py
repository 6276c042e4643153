"""Generation from request to files, and the cache."""
