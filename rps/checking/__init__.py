"""What `rps check` and the query page say about a system."""
