"""The folder that persists the integrated graph between runs."""
