"""What the API does apart from answering requests."""
