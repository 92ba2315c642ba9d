"""Value-function slopes: how they are trained, looked up and stored."""
