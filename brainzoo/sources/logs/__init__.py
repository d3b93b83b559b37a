"""Events in a file of their own: tables, annotations, and what stimulus programs write."""
