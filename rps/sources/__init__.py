"""The kinds of peer, each behind the `Source` interface."""
