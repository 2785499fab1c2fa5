"""The operations of compiled expressions, in the order of kernels/signals/program.h."""

STATEFUL = ("constant", "lag", "difference")
BINARY = ("add", "subtract", "multiply", "divide", "power", "min", "max", "atan2", "hypot")
UNARY = (
    *("negate", "abs", "sign", "sqrt", "exp", "log", "log10", "sin", "cos", "tan"),
    *("asin", "acos", "atan", "sinh", "cosh", "tanh", "floor", "ceil"),
)
OPERATIONS = (*STATEFUL, *BINARY, *UNARY)

# What an expression may call by name, and with how many arguments.
FUNCTIONS = {
    **dict.fromkeys(UNARY[1:], 1),
    **dict.fromkeys(("min", "max", "atan2", "hypot"), 2),
    "d": 1,
    "d2": 1,
    "lag": 2,
}
