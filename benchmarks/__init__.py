"""Speed and memory, each as a ratio to a peer in the same run, with the results checked equal."""
