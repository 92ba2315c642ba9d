"""Choosing tomorrow's position and schedule."""
