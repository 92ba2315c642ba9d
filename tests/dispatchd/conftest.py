from tests.dispatchd.cli.conftest import dispatchd

__all__ = ["dispatchd"]
