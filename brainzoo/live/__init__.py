"""Live decoding: streams, the conversation, and the web page."""
