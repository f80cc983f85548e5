"""The public API. Only this layer holds caches and the lock."""
