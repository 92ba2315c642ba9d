"""The five papers' experiments. Each module has `TABLES`, whose functions also draw that paper's figures."""
