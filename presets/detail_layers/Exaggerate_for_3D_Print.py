import bpy

stack = bpy.context.scene.detail_layers_mix

stack.coarse = 1.0
stack.medium = 3.0
stack.fine = 2.0
