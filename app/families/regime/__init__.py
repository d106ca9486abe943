"""Hidden Markov regimes (Cousin, Lelong and Picard, 2023)."""
