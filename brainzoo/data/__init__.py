"""The dataset types, splits and channel matching."""
