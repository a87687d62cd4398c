"""Workbooks. fastexcel reads the values of all formats, and a module for each finds the rest."""
