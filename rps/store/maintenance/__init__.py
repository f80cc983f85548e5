"""Updates a store's derived facts and its graph in place, after the data has changed."""
