"""The journal: all that a controller knew and decided, and the means to go through it again."""
