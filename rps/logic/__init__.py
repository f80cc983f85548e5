"""Rules, and the reasoning about them that needs no data.

The modules of this package share these words:

- An *atom* is a triple pattern written as a predicate with arguments: `knows(?x, ?y)`, or
  `Person(?x)` for a class. A *fact* is an atom without variables. A *relation* is a predicate
  with its number of arguments.
- A *rule* says that wherever its *body* matches, its *head* holds, as with the WHERE and the
  template of a CONSTRUCT. Its *frontier* is the variables that both have.
- An *existential* variable is in the head only, like a blank node in a template. A rule without
  such variables is *full*, and a set of full rules is *Datalog*.
- A *null* is the value that is invented for an existential variable: a *made node* if a mapping
  invents it, and an *unnamed element* if an axiom or another rule does.
- The *chase* applies the rules to the data until nothing new follows. *Saturation* instead
  replaces existential rules by Datalog. It works out what holds of a head's nulls in a *context*,
  which stands for every use of that head.
- A *guard* is an atom that tests terms, like a FILTER. A *helper* is a predicate that this
  program introduces for an intermediate result.
- A *link* is an owl:sameAs fact between two nodes. Linked IRIs are *aliases* of one entity.
- A *view* is a helper whose facts are the solutions of a SPARQL pattern. Its *leaves* are the
  basic graph patterns in that pattern.
"""
