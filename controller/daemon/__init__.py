"""The service around the decision core: MQTT, clocks, the training worker, the journal and metrics."""
