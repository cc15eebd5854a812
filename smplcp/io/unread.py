"""Well-known formats that are not read, each with a way to convert it."""

import re

from smplcp.files.faults import Fault

_AS_CSV = "Read it with pandas.{}, and write it with to_csv"
_AS_XLSX = "Save it as .xlsx or CSV"
_UNPACK = "Unpack it, and load the file inside"
_FROM_R = "In R, {} it, and write each part with write.csv, or a sparse one with Matrix::writeMM"
_AS_MPS = "Have its solver write an MPS file, as in highs --write_model_file"

_BY_FIRST_BYTES = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded because it can run code. Use smplcp.save",
    rb"\xd0\xcf\x11\xe0": f"an old (.xls) or encrypted Excel workbook. {_AS_XLSX}",
    rb"(?s).{257}ustar": f"a tar archive. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a": f"a 7-Zip or RAR archive. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": f"compressed with Zstandard or LZ4. {_UNPACK}",
    rb"\x1f\x8b": "compressed twice. Unpack it first",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file whose header is truncated or corrupt",
    rb"Octave-1-[LB]": "Octave's binary format. In Octave, load it, and save it with save -v7",
    rb"RD[XAB][23]\n": f"an RData file. {_FROM_R.format('load')}",
    rb"[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n\d{6}\n": f"R's RDS format. {_FROM_R.format('readRDS')}",
    rb"PAR1[\0-\x1f]": f"a Parquet file. {_AS_CSV.format('read_parquet')}",
    rb"ARROW1\0|FEA1\0": f"an Arrow or Feather file. {_AS_CSV.format('read_feather')}",
    rb"<stata_dta>": f"a Stata file. {_AS_CSV.format('read_stata')}",
    rb"SQLite format 3\0": f"an SQLite database. {_AS_CSV.format('read_sql')}",
    rb"CDF[\1\2\5]": "a classic NetCDF file. Convert it to HDF5 with nccopy -k nc4",
    rb"7JL[\0-\x3f]": "Julia's own serialization. In Julia, write it with MAT.jl or writedlm",
    rb"(?s).{0,40}GAMSGDX": "a GAMS data file. Write each symbol with gdxdump format=csv",
    rb"[gb]\d[ \d]*\t# problem": "an AMPL .nl file. In AMPL, write an MPS file with write mNAME",
    rb"(?i)(\s*\\.*\n)*\s*(min|max)(imi[sz]e)?:?\s[^$]*?\n\s*(subject to|s\.?t\.?|bounds)\s": (
        f"a program in the LP format. {_AS_MPS}"
    ),
    rb"(?i)(\*\*.*\n)*\*(heading|node)\b": (
        "an input deck of Abaqus or CalculiX. Have it write its matrix, with *MATRIX OUTPUT or "
        "*FREQUENCY, SOLVER=MATRIXSTORAGE"
    ),
    rb"%PDF-\d": "a PDF document. Export the numbers as CSV from the program that made it",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)": (
        "XML or a web page, as a failed download leaves. Fetch the file itself, or export it as CSV"
    ),
}
_BY_MEMBER = {
    r"content\.xml": f"an OpenDocument spreadsheet. {_AS_XLSX}",
    r"xl/workbook\.bin": f"a binary Excel workbook (.xlsb). {_AS_XLSX}",
    r".*/data\.pkl": "a PyTorch file. Save its tensors with numpy.savez",
    r".*": f"a zip archive with no NumPy arrays. {_UNPACK}",
}


def check_first_bytes(head: bytes) -> None:
    for signature, advice in _BY_FIRST_BYTES.items():
        if re.match(signature, head):
            raise Fault(f"this is {advice}.")


def of_archive(members: list[str]) -> Fault:
    known = (name for name in _BY_MEMBER if any(re.fullmatch(name, each) for each in members))
    return Fault(f"this is {_BY_MEMBER[next(known, '.*')]}.")
