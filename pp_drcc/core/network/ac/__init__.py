"""The AC network: its equations, its power flow, its linearisation and its block of a program."""
