"""Pictures of the products."""
