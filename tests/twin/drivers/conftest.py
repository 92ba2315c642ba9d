"""The drivers are tested on the same device files and Modbus server as the bench."""

from tests.simulators.emulation.conftest import device, devices

__all__ = ["device", "devices"]
