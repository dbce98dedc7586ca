import bpy

stack = bpy.context.scene.detail_layers_mix

stack.coarse = 1.0
stack.medium = 2.0
stack.fine = 2.0
stack.chroma_coarse = 1.0
stack.chroma_medium = 1.2
stack.chroma_fine = 1.2
