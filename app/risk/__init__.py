"""What a bank computes from a filtered model."""
