"""Results on disk: their folder, their files, and the migration of what earlier releases wrote."""
