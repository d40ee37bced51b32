"""The Schwarz method: each subdomain trains on its own loss."""
