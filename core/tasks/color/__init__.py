"""Jobs on colours: those of vertices and those of images."""
