"""Finds the superclasses of every class, as ELK and other OWL reasoners do (*completion*).

`rps.logic.saturation` derives rules that are right for any data. Completion only asks which other
classes one typical member of each class must have. So it works on sets of classes, not on rules.

    rules ─► axioms in normal form ─► a graph of nodes ─► what lies above each class and property
             (normal_form.py)         (graph.py)          (above.py)

`roles.py` and `labels.py` say what passes along an edge. `choices.py` finds out whether an axiom
with "or" could add to the result.
"""
