"""Simulated recordings with a known answer."""
