"""Presents loaded results as words, tables and figures. Nothing is computed or read here.

blocks, numbers   the pieces that every presentation is made of
kinds/            what each kind of result says, with one module for each
posterior/        the tables and the figures of one model's posterior
figures/          the drawing itself, which alone imports matplotlib
media/            the terminal, the notebook and report.html
"""
