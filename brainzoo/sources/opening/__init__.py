"""The second step: one file and the tables beside it, through a reader of `formats` or `logs`."""
