"""Running the compartments forward under the learned β."""
