"""Scoring an encoder by a linear model on its frozen features, across people."""
