"""Text as users hand it over, starting with how its files are decoded. Nothing here imports torch."""
