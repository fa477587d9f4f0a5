"""CGMES, XIIDM and UCTE, through PowSyBl. The doors are `read.read` and `write.write`.

In:   source finds the documents. A dialect (cgmes with cim, xiidm or ucte) hands them to network,
      and knows what PowSyBl's tables leave out. From both come buses, branches, injections,
      electronics and regulation, and balance completes the stored solution.
Out:  changes and targets say which values move. edit_xiidm and edit_cgmes put them in the original.
"""
