"""What to do: forecasting, learning, policies, the decision core, the daemon and the command line."""
