"""Heat and cooling networks: their tables, and temperatures as linear functions."""
