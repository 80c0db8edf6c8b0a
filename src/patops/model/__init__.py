"""What a scan is: immutable descriptions that check themselves when made."""
