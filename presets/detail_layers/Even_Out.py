import bpy

stack = bpy.context.scene.detail_layers_mix

stack.coarse = 1.0
stack.medium = 1.0
stack.fine = 1.0
stack.chroma_coarse = 0.0
stack.chroma_medium = 0.0
stack.chroma_fine = 1.0
