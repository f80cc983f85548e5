"""The query language: its algebra, parser, passes and printer, and the endpoint client."""
