"""Series: how they are declared, read from files, and averaged over intervals."""
