"""Proposes mappings between two peers, from what they publish, their names and their instances."""
