"""Finds the superclasses of every class, as ELK and other OWL reasoners do (*completion*).

It imagines one typical member of each class, and works out which other classes that member must
have. So it works on sets of classes, unlike `rps.logic.saturation`, which derives rules that are
right for any data.

    rules ─► axioms in normal form ─► a graph of nodes ─► superclasses and superproperties
             (normal_form.py)         (graph.py)          (above.py)

`roles.py` and `labels.py` work out what an edge implies for the nodes at its ends. `choices.py`
finds out whether an axiom with "or" could add to the result.
"""
