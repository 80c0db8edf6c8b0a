"""Where the receivers are, which way they look, and where the image lies."""
