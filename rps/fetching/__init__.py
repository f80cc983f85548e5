"""Decides what to ask of which source."""
