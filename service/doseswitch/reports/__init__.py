"""A stored result as plots, an HTML or Word report, a text summary and a CSV file. Nothing is fitted here.

Start reading at `pages`, which fills the templates from `text`, `tables` and `plots`. Each kind of outcome has its
words in `outcomes`, and each optional analysis has its section in `addons`.
"""
