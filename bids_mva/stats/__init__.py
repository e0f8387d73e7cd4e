"""Tests of significance that several methods share. They take arrays and return arrays."""
