"""The words that every part shares: states, months, terms, the catalogue of inputs, and errors."""
