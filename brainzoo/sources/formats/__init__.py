"""A reader per file format. Each finds what is in the file; `sources.files` does the rest."""
