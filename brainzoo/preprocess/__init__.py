"""Recipes: preprocessing as an ordered list of named steps."""
