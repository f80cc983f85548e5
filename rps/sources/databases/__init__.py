"""Read-only access to SQL databases: their catalogues, and their rows as text."""
