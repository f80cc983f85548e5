"""Fetching from endpoints what a query needs."""
