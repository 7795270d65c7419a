"""Systems of components, and components that fail and are repaired again and again."""
