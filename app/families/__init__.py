"""The models. `base` says what a family provides, and `registry` lists them."""
