"""A joint guarantee: share epsilon among all the ways of failing, where it saves the most.

Any shares that sum to epsilon give the guarantee, by Boole's inequality. Shares are laid out as
(up or down, islands and then quantities).
"""
