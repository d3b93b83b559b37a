"""The third step: from what a reader found to brain channels, in known units and without gaps."""
