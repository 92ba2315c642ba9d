"""Power networks: their files, linear models, limits and losses."""
