"""Reading a whole scenario. That needs every registered type, so this lies above them all."""
