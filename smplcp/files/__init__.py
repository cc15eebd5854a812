"""Opening files and decoding text, with errors that name the file. It knows no format of data."""
