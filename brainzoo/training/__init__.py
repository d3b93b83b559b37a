"""The one training loop, and fitting and fine-tuning on top of it."""
