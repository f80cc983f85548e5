import sys

import pyoxigraph as ox

a, b = ({q.triple for q in ox.parse(path=name)} for name in sys.argv[1:])
print("same" if a == b else f"differs: {b}")
