"""What the site is: its file, series, devices, compiled program and messages."""
