"""The LinkedIn and L4All case study."""
