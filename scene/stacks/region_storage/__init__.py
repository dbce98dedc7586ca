"""How each kind of stack keeps its regions."""
