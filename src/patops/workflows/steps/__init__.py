"""What is done to images after they are made. Each step goes from a result to a result."""
