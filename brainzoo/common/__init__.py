"""Errors, typed settings and file helpers that every layer uses."""
