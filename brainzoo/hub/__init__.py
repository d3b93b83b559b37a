"""The checkpoint format, model cards and the Hugging Face Hub."""
