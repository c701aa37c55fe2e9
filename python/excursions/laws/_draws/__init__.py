"""The workings of `Samples`, from the bottom up.

``block`` lends an array to the core, and ``chunks`` does so for each chunk of a Dask array,
through ``scheduler``. ``passes`` puts their results together, and ``blended`` gives draws
between the nodes. ``failures``, ``band`` and ``law`` answer the questions.
"""
