"""Where to sample and core next."""
