"""The operators, the one expansion, the list of schemes and the compiled step."""
