"""What the app does with a run that an instructor marks as it happens. See `review/taps.py`."""
