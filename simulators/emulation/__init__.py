"""The plant behind a wire: over MQTT, as a Modbus server, or with real devices in the loop."""
