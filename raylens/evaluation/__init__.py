"""A model beside the baselines: scores, their cache, statistics and results.csv. None of it needs Ray."""
