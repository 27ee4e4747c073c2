"""False and true calls at 5% FDR, on known mixtures and on designs that trip up statistics."""

import sys

# This file's name is that of a module of Python's, which must still be found first.
sys.path.append(sys.path.pop(0))

if __name__ == "__main__":
    import statistics_bias
    import statistics_designs
    from accuracy import print_table

    sys.exit(print_table([statistics_bias.figures(), statistics_designs.figures()]))

del sys.modules[__name__]
__import__(__name__)
