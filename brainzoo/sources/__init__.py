"""File readers and named public datasets."""
