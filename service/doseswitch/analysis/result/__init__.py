"""What a caller gets. No number is NaN or infinite: a figure that does not exist is null, with its reason."""
