"""A study's fidelities: default surrogates, refined levels, and models of the user's own."""
