"""Separate power and heat operators settle one dispatch by exchanging prices."""
