"""Public datasets by name. Each module has an `ORIGIN` and a `load`."""
