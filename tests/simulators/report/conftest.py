from tests.controller.cli.conftest import dispatchd

__all__ = ["dispatchd"]
