"""What the traces say about a scan. Arrays go in, and findings come out."""
