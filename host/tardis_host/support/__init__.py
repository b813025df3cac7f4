"""General utilities, independent of the search."""
