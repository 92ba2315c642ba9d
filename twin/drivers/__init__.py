"""Real devices over Modbus TCP or MQTT, and the gateway that joins them to the daemon."""
