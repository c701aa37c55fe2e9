"""What is known about the nodes."""
