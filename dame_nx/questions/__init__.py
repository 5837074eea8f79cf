"""What researchers ask of a fit: who is close, what moved or changed, and what is unusual."""
