"""The steps between a source of arrays and the jobs, shared by Blender's data and by files.

These modules need NumPy alone, since the add-on imports them when it is enabled.
"""
