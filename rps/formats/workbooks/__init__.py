"""Spreadsheets. Each file is surveyed first, and only then read by python-calamine."""
