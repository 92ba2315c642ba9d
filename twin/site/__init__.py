"""A whole site: the tables of its file, the checks across them, and its stored series."""
