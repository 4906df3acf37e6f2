"""From a campaign file to the experiments that it asks for."""
