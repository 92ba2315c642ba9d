"""What goes over MQTT: messages, topics, the link to the broker, and a site's own signals."""
