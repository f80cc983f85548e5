SUB_CLASS = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
for i in range(1, 30000):
    print(f"<http://example.org/C{i}> {SUB_CLASS} <http://example.org/C{i // 10}> .")
