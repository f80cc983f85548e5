"""Reads spreadsheets. A survey checks each file's size before python-calamine reads the file."""
