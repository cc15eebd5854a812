"""Tables of text or of a workbook's cells: their layout, headings and labels."""
