"""Presenting stored results: tables, figures and the HTML page. Nothing is computed here."""
