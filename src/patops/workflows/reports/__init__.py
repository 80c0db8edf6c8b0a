"""What the user is told and shown, and what a result stores."""
