"""Ways to get a latent Gaussian model's posterior."""
