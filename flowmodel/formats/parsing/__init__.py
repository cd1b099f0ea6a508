"""Parsers for text, numbers, tables and trees, which all file formats share."""
