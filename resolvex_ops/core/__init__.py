"""What every other layer builds on: grids, operator plumbing, checks and errors."""
