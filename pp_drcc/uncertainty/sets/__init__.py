"""The ambiguity sets. Each turns a row of factors into a margin."""
