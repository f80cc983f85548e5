EX = "http://example.org/"
for layer in range(6):
    for i in range(50):
        for j in range(50):
            print(f"<{EX}{layer}_{i}> <{EX}p{layer}> <{EX}{layer + 1}_{j}> .")
