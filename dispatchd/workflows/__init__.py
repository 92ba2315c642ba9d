"""The work behind the commands and the Python API.

A workflow takes paths, names and days, checks them, and returns data. It prints nothing: progress and remarks go to
callbacks. Its messages name an argument through `twin.base.arguments`, so each caller's user reads their own spelling.
"""
