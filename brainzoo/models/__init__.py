"""The registry, and one file per architecture."""
