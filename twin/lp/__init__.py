"""The optimisation model: written in Pyomo, compiled to arrays, solved in HiGHS."""
