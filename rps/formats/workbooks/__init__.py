"""Reads spreadsheets with python-calamine, after a first pass that checks each file's size."""
