"""Documents for people to read, which know nothing of credit.

`structure.py` says what a document is made of. `page.py` writes one as HTML that prints, with its charts drawn by
`charts.py`, and `workbook.py` writes the same one for Excel. Neither adds or drops a figure, so the two cannot differ.
"""
