"""Process noise and counting error together, with the true states integrated out."""
