"""Fits the site file's constants to what a journal has measured."""
