"""Pictures of solves, appraisals and models."""
