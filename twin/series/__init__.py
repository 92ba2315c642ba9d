"""Series: how they are declared, read, and released as they become known."""
