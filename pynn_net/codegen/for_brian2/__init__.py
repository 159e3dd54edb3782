"""From a model's definition to code in Brian2's language. Nothing here imports Brian2."""
