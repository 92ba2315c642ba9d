"""What a controller remembers of its series, and what it expects of them."""
