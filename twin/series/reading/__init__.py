"""Reads tables as users get them: from portals, meters, databases and spreadsheets. It knows layouts, not publishers.

Where a file can be read in two ways it is refused, with the hint that settles it. `series.read_series` is the way in.
"""
