"""How the command line spells the arguments that the code below it names in messages."""

_RENAMED = {"start": "from", "end": "to"}


def flag(name: str) -> str:
    """The option for a Python argument: `ca_file` is `--ca-file`. Worker processes get this function by pickle."""
    return "--" + _RENAMED.get(name, name).replace("_", "-")
