"""The layers' formulas as compiled code, behind custom ops."""
