"""The parts of the command line: arguments, files, and the before-and-after picture."""
