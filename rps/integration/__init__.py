"""From peers and rules to a model, and to the graph that queries read."""
