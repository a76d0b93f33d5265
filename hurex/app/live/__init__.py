"""A run that an instructor marks as it happens. Its marks are the rows of a review of its own."""
