"""Where a study runs, and where its trials keep their files. Importing this starts nothing."""
