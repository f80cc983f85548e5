for i in range(1, 30000):
    print(
        f"<http://example.org/C{i}> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://example.org/C{i // 10}> ."
    )
