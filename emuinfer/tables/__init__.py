"""The one reader of tables: text files, workbooks and array files.

A file is read in two steps, and `formats` is the way in to both.

1. `delimited` or `workbook` gives a `Sheet`, which is rows of text cells. Networks, covariates,
   designs and the output of programs are read from that.
2. For a waveform, `layout` or `sideways` finds the samples among the titles and footers, and gives
   a `Table` of labelled columns of numbers. `arrays` gives a `Table` directly.

The thresholds by which a layout is recognised are judgements, and have no published source.
"""
