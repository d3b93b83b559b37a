"""The last step: from events and labels to the trials that the user means."""
