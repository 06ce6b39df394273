"""Optuna studies that calibrate settings."""
