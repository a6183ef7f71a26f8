"""One reader for tables as people save them: text in any encoding, or a workbook."""
