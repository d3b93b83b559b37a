"""Fitting decoders whose answers are numbers on a scale."""
