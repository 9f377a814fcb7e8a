"""What the fits of all memory models share: their settings, their results and their verdict."""
