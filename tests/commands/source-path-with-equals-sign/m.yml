mappings:
  item:
    sources: [[items.csv~csv]]
    s: http://example.org/$(id)
    po: [[a, http://example.org/Item]]
