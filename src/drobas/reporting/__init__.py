"""Rows to figures, tables and pages."""
