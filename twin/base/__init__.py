"""What every package uses: errors, units, the calendar, files, keys and the tables of a TOML file."""
