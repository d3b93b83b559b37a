"""Leading one person through their trials, and keeping the recordings as BIDS."""
