"""The Standard Input Format of CUTEst, read as SIFDecode reads it, for problems that turn out to be quadratic programs.

The data part is a small program, and its loops make the problem:

    cards        the text, cut into parts, cards and fields
    program      the cards of the data part, as `statements`; `parameters` holds their arithmetic
    machine      runs the statements within the `budget`, and gives `rows` in which `names` are integers
    model        variables, groups, constants and bounds, from those rows; `uses` adds elements and group types

The function parts are Fortran, which is parsed and never run as code:

    expressions  an expression, as a list of operations
    polynomials  those operations, on polynomials of degree 2 at most
    functions    each type's function, as such a polynomial

`assembly` puts the two together as H, g, f, A and c, and `reader` leads through all of it.
"""

from eqp_cli.formats.problems.sif.cards import is_sif
from eqp_cli.formats.problems.sif.reader import read_sif
from eqp_cli.formats.problems.sif.writer import write_sif

__all__ = ["is_sif", "read_sif", "write_sif"]
