"""Scoring one fitted decoder on test trials, in the way that its task calls for."""
