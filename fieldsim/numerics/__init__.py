"""From equations to steps: the schemes, the step's length, and the code for one site."""
