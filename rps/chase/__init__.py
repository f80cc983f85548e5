"""Applies rules until nothing new follows (the chase), in SQL over integer ids of terms."""
