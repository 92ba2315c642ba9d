"""Gas networks: their files, flows and pressure limits."""
