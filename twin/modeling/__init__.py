"""The terms in which a device or network describes itself. Nothing here knows a whole site."""
