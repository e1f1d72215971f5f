"""Readers and writers for picks, traces and gridded models."""
