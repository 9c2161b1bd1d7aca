"""Who is there, where they are, and how well they are separated."""
