"""Architectures that only regress. Most classifiers can regress too."""
