http://example.org/7
