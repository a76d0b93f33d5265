"""How each kind of result is shown: `blocks(result)`, and `plot(result, figure)` if it has one."""
