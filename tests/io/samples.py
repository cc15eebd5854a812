"""The M and Q of `support`, in formats that the tests have no library to write."""

import io
import zipfile

import numpy as np
import openpyxl
import scipy.sparse as sp

from tests.io.support import M, Q

HARWELL_BOEING = (
    f"{'A title':72}KEY\n{6:14}{1:14}{1:14}{3:14}{1:14}\nRUA{3:25}{3:14}{7:14}{0:14}\n"
    "(4I1)           (7I1)           (1P,3D10.3)         (3F6.2)\n"
    f"F{1:27}\n1368\n1212323\n"
    " 4.500D+00-2.000D+00-1.250D+00\n 1.500D+03-7.500D-01 1.250D-01\n 3.000D+00\n"
    " -1.50  2.25 -3.00\n"
)

OCTAVE_STRUCTS = (
    "# Created by Octave 7.3.0\n# name: runs\n# type: struct\n# ndims: 2\n 1 2\n# length: 1\n"
    "# name: q\n# type: cell\n# rows: 1\n# columns: 2\n"
    "# name: <cell-element>\n# type: scalar\n7\n\n\n"
    "# name: <cell-element>\n# type: scalar\n8\n\n\n\n\n\n"
    "# name: M\n# type: int32 matrix\n# ndims: 2\n 3 3\n  4\n  -2\n  0\n  -1\n  5\n  -3\n  0\n"
    "  -1\n  6\n\n\n# name: q\n# type: double_range\n# base, limit, increment\n-3 -1 1\n\n\n"
)

# Minimise x^2 + xy + 2y^2 - 8x - 6y + z + 5 with x + y <= 2, 1 <= x - y <= 1.5 and x + z = 1.
MPS = """* A comment
NAME          SMALL
ROWS
 N  COST
 L  SUM
 G  GAP
 E  TIE
COLUMNS
    X         COST              -8.0   SUM                1.0
    X         GAP                1.0   TIE                1.0
    Y         COST              -6.0   SUM                1.0
    Y         GAP               -1.0
    Z         COST               1.0   TIE                1.0
RHS
    RHS       SUM                2.0   GAP                1.0
    RHS       TIE                1.0   COST              -5.0
RANGES
    RNG       GAP                0.5
BOUNDS
 UP BND       X                  4.0
 FR BND       Z
QUADOBJ
    X         X                  2.0
    X         Y                  1.0
    Y         Y                  4.0
ENDATA
"""
MPS_SOLUTION, MPS_OBJECTIVE = [1.75, 0.25, -0.75], -7.625


def petsc(*arrays, integer=">i4", scalar=">f8"):
    data = b""
    for array in arrays:
        if sp.issparse(array):
            head = [1211216, *array.shape, array.nnz, *np.diff(array.indptr), *array.indices]
            array = array.data
        else:
            head = [1211214, len(array)] if array.ndim == 1 else [1211216, *array.shape, -1]
        data += np.array(head, integer).tobytes() + array.astype(scalar).tobytes()
    return data


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for member in members.items():
            archive.writestr(*member)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


PETSC = petsc(sp.csr_array(M), Q)
WORKBOOK = workbook(M=M, q=Q[:, None])
