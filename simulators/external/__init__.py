"""Real devices in the loop, over Modbus TCP or MQTT. docs/hardware.md describes it."""
