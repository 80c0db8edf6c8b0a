"""Whole tasks: from a file to images, autofocus, batches and the paper's experiments."""
