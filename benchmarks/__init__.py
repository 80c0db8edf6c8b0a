"""The asv suite, and the commands that remake the figures in the docs."""
