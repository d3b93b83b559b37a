"""How new trials differ from those that a decoder learnt from, and how that is undone."""
