"""The functions of XPath that SPARQL borrows, where no library at hand follows the standard."""
