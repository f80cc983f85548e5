"""Turns peers and rules into derived facts, and into the graph that queries read."""
