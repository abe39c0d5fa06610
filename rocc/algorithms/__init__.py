"""From a model to its answer, by one program or by many.

`algorithm` has the interface, `registry` lists every algorithm in the order tried, and `dispatch` is the way in.
"""
