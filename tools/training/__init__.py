"""Training the learned denoisers: `make train`."""
