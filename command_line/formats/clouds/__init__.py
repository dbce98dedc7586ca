"""Formats that hold only points: LAS, and columns of text."""
