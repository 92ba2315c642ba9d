"""A device type for dispatchd. docs/guide/adding-a-device.md explains it."""
