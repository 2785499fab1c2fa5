"""Plants written as equations: from text to a kernel, and what to do with its state."""
