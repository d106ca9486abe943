"""Latent factors and covariates (He, Khedher and Spreij, 2024; Cousin and Kheliouen, 2016)."""
