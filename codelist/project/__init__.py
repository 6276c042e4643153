"""Modules as users keep them: the cache, the guards of the API, configuration, freshness and build hooks."""
