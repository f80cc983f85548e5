"""Basics that every layer may import: options, the log of a call, and lazy imports."""
