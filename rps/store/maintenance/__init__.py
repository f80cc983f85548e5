"""Updates the saved derived facts and their graph in place, after the data has changed."""
