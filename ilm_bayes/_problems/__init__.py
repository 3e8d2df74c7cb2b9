"""Both ILMs as problems for the methods of `epiinfer`."""
