"""A continuous hidden factor seen through rating moves and a market index (Nakagawa and Takada, 2014)."""
