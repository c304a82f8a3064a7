"""MATPOWER cases: `matlab` and `script` read the file, `case` checks it, and the rest build the net."""
