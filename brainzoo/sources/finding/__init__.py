"""The first step of a file's way in: which recordings a path holds, and whose they are."""
