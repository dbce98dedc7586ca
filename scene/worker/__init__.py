"""Child processes, and their cleanup. These modules never import bpy.

The child that runs a job has no Blender, and the command line uses the watchdog without loading it.
"""
