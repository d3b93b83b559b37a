"""Protocols that score decoders beside their controls."""
