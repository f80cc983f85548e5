"""Brings a kept model and its graph up to date with the files, at the cost of the change."""
